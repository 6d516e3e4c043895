#include "common/base/cautious_clock.h"

#include <gtest/gtest.h>

namespace evenfs::test {
namespace {

constexpr absl::Time kToday = absl::FromUnixSeconds(1'800'000'000);
constexpr absl::Time kBoot = absl::FromUnixSeconds(1000);
constexpr absl::Duration kYear = absl::Hours(365 * 24);
constexpr absl::Duration kHour = absl::Hours(1);

TEST(CautiousClock, KeepsBothDatesUntilAStepHasLasted) {
  for (const absl::Duration step : {kYear, -kYear}) {
    CautiousClock clock(kToday, kBoot);
    for (const absl::Duration passed : {kHour, 12 * kHour}) {
      const DateRange now = clock.Read(kToday + passed + step, kBoot + passed);
      EXPECT_EQ(now.earliest, kToday + passed + std::min(step, absl::ZeroDuration()));
      EXPECT_EQ(now.latest, kToday + passed + std::max(step, absl::ZeroDuration()));
    }
    const DateRange now = clock.Read(kToday + 13 * kHour + step, kBoot + 13 * kHour);
    EXPECT_EQ(now.earliest, kToday + 13 * kHour + step);
    EXPECT_EQ(now.latest, now.earliest);
  }
}

TEST(CautiousClock, ForgetsAStepThatIsUndone) {
  CautiousClock clock(kToday, kBoot);
  clock.Read(kToday + kYear, kBoot);
  EXPECT_EQ(clock.Read(kToday + kHour, kBoot + kHour).latest, kToday + kHour);
  EXPECT_EQ(clock.Read(kToday + 20 * kHour + kYear, kBoot + 20 * kHour).earliest,
            kToday + 20 * kHour);
}

TEST(CautiousClock, DoubtsADateThatIsAheadAtAStart) {
  const CautiousClock::Memory memory{.trusted = kToday};
  EXPECT_EQ(CautiousClock(memory, kToday + kYear, kBoot).Read(kToday + kYear, kBoot).earliest,
            kToday);
  const absl::Time soon = kToday + absl::Minutes(5);
  EXPECT_EQ(CautiousClock(memory, soon, kBoot).Read(soon, kBoot).earliest, soon);
}

TEST(CautiousClock, KeepsUpWithAVolumeThatOnlyEverRunsBriefly) {
  for (const absl::Duration pause : {kHour, 24 * kHour}) {
    CautiousClock::Memory memory{.trusted = kToday};
    for (absl::Time wall = kToday; wall < kToday + 240 * kHour; wall += pause) {
      memory = CautiousClock(memory, wall, kBoot).Remember(wall, kBoot);
      EXPECT_LE(wall - memory.trusted, 24 * kHour);
    }
  }
}

}  // namespace
}  // namespace evenfs::test
