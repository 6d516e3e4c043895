#include "client/edit/lookup_counts.h"

#include "common/base/clock.h"
#include "common/base/units.h"

namespace evenfs::client {

void LookupCounts::Add(InodeId id) {
  const absl::MutexLock lock(&mutex_);
  ++counts_[id];
}

bool LookupCounts::Forget(InodeId id, uint64_t count) {
  const absl::MutexLock lock(&mutex_);
  const auto found = counts_.find(id);
  if (found == counts_.end()) return false;
  found->second = SaturatingMinus(found->second, count);
  if (found->second > 0) return false;
  counts_.erase(found);
  removed_directories_.erase(id);
  return orphans_.contains(id);
}

bool LookupCounts::KeepIfLookedUp(const Inode& file) {
  const absl::MutexLock lock(&mutex_);
  if (!counts_.contains(file.id)) return false;
  orphans_.try_emplace(file.id, file.size > 0 ? MonotonicNow() : absl::InfiniteFuture());
  return true;
}

void LookupCounts::NoteDeleted(InodeId file) {
  const absl::MutexLock lock(&mutex_);
  orphans_.erase(file);
}

std::vector<InodeId> LookupCounts::GiveUpOrphans(absl::Time cutoff) {
  const absl::MutexLock lock(&mutex_);
  std::vector<InodeId> given_up;
  for (const auto& [id, since] : orphans_) {
    if (since <= cutoff) counts_.erase(id);
    if (!counts_.contains(id)) given_up.push_back(id);
  }
  return given_up;
}

std::vector<InodeId> LookupCounts::ForgetAll() {
  const absl::MutexLock lock(&mutex_);
  std::vector<InodeId> orphans;
  orphans.reserve(orphans_.size());
  for (const auto& [id, since] : orphans_) orphans.push_back(id);
  counts_.clear();
  orphans_.clear();
  removed_directories_.clear();
  return orphans;
}

void LookupCounts::NoteRemovedDirectory(const Inode& directory) {
  const absl::MutexLock lock(&mutex_);
  if (counts_.contains(directory.id)) removed_directories_[directory.id] = directory;
}

std::optional<Inode> LookupCounts::FindRemovedDirectory(InodeId id) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = removed_directories_.find(id);
  return found == removed_directories_.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace evenfs::client
