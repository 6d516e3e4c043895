#include "server/store/blocks/snapshot_catalog.h"

#include <algorithm>

#include "server/store/blocks/snapshot_caches.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

// Inode numbers are handed out in rising order, whatever the kind of snapshot.
std::pair<int64_t, uint64_t> TakingOrderOf(const pb::Snapshot* snapshot) {
  const uint64_t root = snapshot->first_root() != 0 ? snapshot->first_root() : snapshot->root();
  return {snapshot->seconds(), root & ~kSharedSnapshotBits};
}

}  // namespace

absl::StatusOr<SnapshotCatalog::Ptr> SnapshotCatalog::Of(const Reader& reader) {
  ASSIGN_OR_RETURN(const auto counters, reader.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  const uint64_t changed = counters.snapshots_changed();
  Cache unshared;
  Cache& cache = reader.snapshot_caches() == nullptr ? unshared : reader.snapshot_caches()->catalog;
  // The lock is held while the records are read, so that many callers make only one catalog.
  const absl::MutexLock lock(&cache.mutex_);
  if (cache.latest_ != nullptr && cache.latest_->changed_ == changed) return cache.latest_;
  const bool is_latest = cache.latest_ == nullptr || cache.latest_->changed_ < changed;
  if (is_latest) cache.latest_ = nullptr;
  ASSIGN_OR_RETURN(auto snapshots, reader.All<pb::Snapshot>(keys::kAllSnapshots));
  Ptr catalog = std::make_shared<SnapshotCatalog>(std::move(snapshots), changed);
  if (is_latest) cache.latest_ = catalog;
  return catalog;
}

SnapshotCatalog::SnapshotCatalog(std::vector<pb::Snapshot> snapshots, uint64_t changed)
    : snapshots_(std::move(snapshots)), changed_(changed) {
  for (const pb::Snapshot& snapshot : snapshots_) oldest_first_.push_back(&snapshot);
  by_name_ = oldest_first_;
  std::ranges::sort(oldest_first_, {}, TakingOrderOf);
  std::ranges::sort(by_name_, {}, &pb::Snapshot::name);
  for (const pb::Snapshot* snapshot : oldest_first_) {
    by_path_[snapshot->path()].push_back(snapshot);
    if (!snapshot->client().empty()) by_client_[snapshot->client()].push_back(snapshot);
  }
}

const pb::Snapshot* SnapshotCatalog::Find(std::string_view name) const {
  const auto found = std::ranges::lower_bound(by_name_, name, {}, &pb::Snapshot::name);
  return found != by_name_.end() && (*found)->name() == name ? *found : nullptr;
}

std::span<const pb::Snapshot* const> SnapshotCatalog::OfPath(std::string_view path) const {
  const auto found = by_path_.find(path);
  if (found == by_path_.end()) return {};
  return found->second;
}

}  // namespace evenfs::server
