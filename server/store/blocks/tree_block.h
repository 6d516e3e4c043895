#pragma once

#include <memory>
#include <string>

#include "absl/synchronization/mutex.h"
#include "common/base/lru_cache.h"
#include "common/base/units.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A shared snapshot is a tree of immutable blocks, each named by the SHA-256 of its bytes. So
// whatever two snapshots have in common is stored once, and equal subtrees are found by their hash.
//
// The blocks make up sorted maps: one for each directory, one for the pages of each large file, and
// one for the snapshot's hard links. A map is a B-tree that is cut where the hash of a key says so.
// A change therefore replaces only one block at each level, however large the map is.
//
// A block holds no inode numbers, because those must differ between snapshots. A snapshot has a
// range of numbers, which its inodes take in depth-first order. Every reference counts the inodes
// below it, so a number leads straight to its inode. A file with several names must have one
// number, so its entries only point into the map of hard links, which follows the root directory.

using TreeBlockPtr = std::shared_ptr<const pb::TreeBlock>;

// How many inode numbers the item and all below it take.
inline uint64_t InodesOf(const pb::TreeItem& item) {
  return (item.has_attributes() ? 1 : 0) + item.tree().inodes();
}

// Returns the reference to a block whose serialised form is `bytes`.
pb::TreeRef RefTo(const pb::TreeBlock& block, std::string_view bytes);

// Returns the top block of a snapshot. `hard_links` is empty if there are none.
pb::TreeBlock MakeTopBlock(pb::TreeItem root, const pb::TreeRef& hard_links);
// These take a top block.
const pb::TreeItem& RootIn(const pb::TreeBlock& top);
const pb::TreeRef& HardLinksIn(const pb::TreeBlock& top);

class BlockSource {
 public:
  virtual ~BlockSource() = default;
  // Fails with DataLoss if the block is missing. The result has at least one item.
  virtual absl::StatusOr<TreeBlockPtr> Load(const std::string& hash) const = 0;
};

// Takes new blocks, each after all those that it refers to. Load returns them too.
class BlockSink : public BlockSource {
 public:
  absl::StatusOr<pb::TreeRef> Add(pb::TreeBlock block);

 protected:
  virtual absl::Status Store(const std::string& hash, TreeBlockPtr block, std::string bytes) = 0;
};

// Keeps recently used blocks in their parsed form. Thread-safe.
class TreeBlockCache {
 public:
  TreeBlockPtr Find(const std::string& hash);
  void Put(const std::string& hash, TreeBlockPtr block, size_t serialised_bytes);

 private:
  absl::Mutex mutex_;
  LruCache<std::string, TreeBlockPtr> blocks_ ABSL_GUARDED_BY(mutex_){32 * kMiB};
};

// The blocks in one state of the store. The cache may be null.
class StoredBlocks final : public BlockSource {
 public:
  explicit StoredBlocks(const Reader& reader);
  StoredBlocks(const Reader& reader, TreeBlockCache* cache) : reader_(reader), cache_(cache) {}

  absl::StatusOr<TreeBlockPtr> Load(const std::string& hash) const override;

 private:
  const Reader& reader_;
  TreeBlockCache* const cache_;
};

}  // namespace evenfs::server
