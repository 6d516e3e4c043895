#include "server/maintenance/read_tracker.h"

namespace evenfs::server {

void ReadTracker::Advance(absl::Time now) {
  if (now - window_start_ < window_) return;
  previous_ = std::exchange(current_, {});
  if (now - window_start_ < 2 * window_) {
    window_start_ += window_;
  } else {
    previous_.clear();
    window_start_ = now;
  }
}

void ReadTracker::Report(const google::protobuf::RepeatedPtrField<pb::ShardRead>& reads,
                         absl::Time now) {
  constexpr size_t kMaxTallies = 32'768;
  if (reads.empty()) return;
  const absl::MutexLock lock(&mutex_);
  Advance(now);
  // When the table is full, drop the shards that were read less than twice. A large restore reads
  // everything once, and would crowd out the hot shards.
  if (current_.size() >= kMaxTallies) {
    absl::erase_if(current_, [](const auto& entry) {
      return entry.second.bytes / 2 < entry.second.end - entry.second.begin;
    });
  }
  for (const pb::ShardRead& read : reads) {
    const ShardKey shard(StripeId{read.stripe()}, read.index());
    if (read.begin() >= read.end() || (current_.size() >= kMaxTallies && !current_.contains(shard)))
      continue;
    Tally& tally = current_[shard];
    tally = {tally.bytes + read.bytes(), std::min(tally.begin, read.begin()),
             std::max(tally.end, read.end())};
  }
}

std::vector<ReadTracker::Reading> ReadTracker::Read(absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  Advance(now);
  const double faded = 1 - absl::FDivDuration(now - window_start_, window_);
  for (const auto& [shard, tally] : previous_) current_.try_emplace(shard);
  std::vector<Reading> readings;
  for (const auto& [shard, tally] : current_) {
    const auto found = previous_.find(shard);
    const Tally before = found == previous_.end() ? Tally() : found->second;
    const double bytes =
        static_cast<double>(tally.bytes) + faded * static_cast<double>(before.bytes);
    if (bytes > 0)
      readings.push_back(
          {shard, bytes,
           bytes / (std::max(tally.end, before.end) - std::min(tally.begin, before.begin))});
  }
  absl::erase_if(current_, [](const auto& entry) { return entry.second.end == 0; });
  std::ranges::sort(readings, std::greater(),
                    [](const Reading& each) { return std::pair(each.times, each.shard); });
  return readings;
}

bool ReadTracker::empty() const {
  const absl::MutexLock lock(&mutex_);
  return current_.empty() && previous_.empty();
}

}  // namespace evenfs::server
