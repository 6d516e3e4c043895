#include "common/stripe/transfer_window.h"

#include <deque>

#include "common/base/units.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

int64_t link_milliseconds = 0;
absl::Time LinkTime() { return absl::FromUnixMillis(link_milliseconds); }

// A sender that always has more, and a link with an endless queue.
class SimulatedLink {
 public:
  explicit SimulatedLink(absl::Duration round_trip) : round_trip_(round_trip) {}

  // Returns the bytes that arrive in each second.
  double Run(double bytes_per_second, absl::Duration time) {
    uint64_t arrived = 0;
    longest_wait = absl::ZeroDuration();
    for (const absl::Time end = LinkTime() + time; LinkTime() < end; ++link_milliseconds) {
      for (; !pieces_.empty() && pieces_.front().arrival <= LinkTime(); pieces_.pop_front()) {
        window.End(pieces_.front().bytes, pieces_.front().began, /*delivered=*/true);
        arrived += pieces_.front().bytes;
      }
      while (true) {
        const uint64_t bytes = std::clamp(window.size() / 8, 16 * kKiB, 512 * kKiB);
        if (!window.HasRoom(bytes)) break;
        window.Begin(bytes);
        free_at_ = std::max(free_at_, LinkTime()) +
                   absl::Seconds(static_cast<double>(bytes) / bytes_per_second);
        longest_wait = std::max(longest_wait, free_at_ - LinkTime());
        pieces_.push_back({bytes, LinkTime(), free_at_ + round_trip_});
      }
    }
    return static_cast<double>(arrived) / absl::ToDoubleSeconds(time);
  }

  TransferWindow window{absl::Milliseconds(250), LinkTime};
  absl::Duration longest_wait;

 private:
  struct Piece {
    uint64_t bytes = 0;
    absl::Time began;
    absl::Time arrival;
  };

  const absl::Duration round_trip_;
  absl::Time free_at_ = LinkTime();
  std::deque<Piece> pieces_;
};

TEST(TransferWindow, FillsAnyLinkAndKeepsItsQueueShort) {
  for (const double rate : {125e3, 1.25e6, 125e6}) {
    for (const absl::Duration round_trip : {absl::Milliseconds(1), absl::Milliseconds(200)}) {
      SimulatedLink link(round_trip);
      link.Run(rate, absl::Seconds(5));
      EXPECT_GT(link.Run(rate, absl::Seconds(10)), 0.95 * rate) << rate << " " << round_trip;
      EXPECT_LT(link.longest_wait, absl::Milliseconds(600)) << rate << " " << round_trip;
      EXPECT_NEAR(static_cast<double>(link.window.BytesIn(absl::Seconds(1))), rate, rate / 5);
    }
  }
}

TEST(TransferWindow, FollowsALinkThatChanges) {
  SimulatedLink link(absl::Milliseconds(20));
  link.Run(2e6, absl::Seconds(5));
  link.Run(1e5, absl::Seconds(20));
  link.Run(1e5, absl::Seconds(5));
  EXPECT_LT(link.longest_wait, absl::Seconds(1));
  link.Run(50e6, absl::Seconds(5));
  EXPECT_GT(link.Run(50e6, absl::Seconds(2)), 45e6);
}

TEST(TransferWindow, KeepsToALimit) {
  SimulatedLink link(absl::Milliseconds(200));
  link.window.SetLimit(500'000);
  link.Run(1e8, absl::Seconds(3));
  EXPECT_NEAR(link.Run(1e8, absl::Seconds(20)), 500'000, 10'000);
}

}  // namespace
}  // namespace evenfs::test
