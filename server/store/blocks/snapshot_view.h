#pragma once

#include <memory>
#include <optional>

#include "server/store/blocks/snapshot_caches.h"
#include "server/store/blocks/tree_cursor.h"

namespace evenfs::server {

// A state of the store in which the inodes of shared snapshots seem to have records like any other:
// an inode, entries, parent keys and pages. Code that reads a tree therefore need not know how that
// is stored. These records are found only by a key or a prefix that names the inode, so a scan of
// all inodes leaves them out. A file's parent keys do not come in order. Thread-safe.
class SnapshotView final : public Reader {
 public:
  SnapshotView(std::shared_ptr<const Reader> stored, std::shared_ptr<SnapshotCaches> caches)
      : stored_(std::move(stored)), caches_(std::move(caches)) {}

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override;
  absl::StatusOr<std::vector<std::optional<std::string>>> GetMany(
      std::span<const std::string> keys) const override;
  absl::Status Scan(std::string_view prefix, std::string_view from,
                    const Visitor& visit) const override;
  SnapshotCaches* snapshot_caches() const override { return caches_.get(); }

 private:
  // A block, and the range of inode numbers that lie in it and below it.
  struct Span {
    TreeBlockPtr block;
    uint64_t first = 0;
    uint64_t count = 0;
    InodeId directory{};

    bool Has(InodeId inode) const { return Raw(inode) - first < count; }
  };
  struct Place {
    InodeId id{};
    Span snapshot;
    Span leaf;
    const pb::TreeItem* item = nullptr;  // In `leaf`. Null if there is no such inode.
  };

  absl::StatusOr<Place> Locate(InodeId id) const;
  static pb::InodeRecord Describe(const Place& place);
  absl::Status ScanEntries(const Place& place, std::string_view from, const Visitor& visit) const;
  absl::Status ScanParents(const Place& place, const Visitor& visit) const;
  absl::Status ScanPages(const Place& place, std::string_view from, const Visitor& visit) const;

  const std::shared_ptr<const Reader> stored_;
  const std::shared_ptr<SnapshotCaches> caches_;
  const StoredBlocks blocks_{*stored_, &caches_->blocks};

  // The next inode that is asked for is mostly near the last one.
  mutable absl::Mutex mutex_;
  mutable Place last_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
