#include "common/text/local_time.h"

#include <algorithm>
#include <ctime>

namespace evenfs {
namespace {

constexpr int64_t kTwoDays = int64_t{48} * 3600;

tm BreakDown(int64_t unix_seconds) {
  // localtime_r fails only if the year overflows an int, which it cannot within these bounds.
  constexpr int64_t kFurthest = int64_t{1} << 50;
  const time_t seconds = std::clamp(unix_seconds, -kFurthest, kFurthest);
  tm parts{};
  tzset();  // NOLINT(concurrency-mt-unsafe): only tests change the environment.
  localtime_r(&seconds, &parts);
  return parts;
}

// Returns the Unix time of `local`, using the UTC offset that applies `away` seconds from it.
int64_t ByOffsetAt(absl::CivilSecond local, int64_t away) {
  const int64_t sample = local - absl::CivilSecond() + away;
  return sample + (local - LocalTimeOf(sample));
}

}  // namespace

absl::CivilSecond LocalTimeOf(int64_t unix_seconds) {
  const tm parts = BreakDown(unix_seconds);
  return absl::CivilSecond(int64_t{parts.tm_year} + 1900, parts.tm_mon + 1, parts.tm_mday,
                           parts.tm_hour, parts.tm_min, parts.tm_sec);
}

std::string ZoneAbbreviationAt(int64_t unix_seconds) {
  const char* abbreviation = BreakDown(unix_seconds).tm_zone;
  return abbreviation == nullptr ? "" : abbreviation;
}

std::vector<int64_t> MomentsOf(absl::CivilSecond local) {
  std::vector<int64_t> moments;
  for (const int64_t away : {-kTwoDays, kTwoDays}) {
    const int64_t moment = ByOffsetAt(local, away);
    if (LocalTimeOf(moment) == local && (moments.empty() || moments[0] != moment))
      moments.push_back(moment);
  }
  return moments;
}

int64_t FirstMomentOf(absl::CivilSecond local) {
  const std::vector<int64_t> moments = MomentsOf(local);
  return moments.empty() ? ByOffsetAt(local, -kTwoDays) : moments[0];
}

}  // namespace evenfs
