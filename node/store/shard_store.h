#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "common/io/reserve.h"
#include "node/store/shard_file.h"
#include "proto/node.pb.h"

namespace evenfs::node {

// Keeps the shards of one disk. Thread-safe.
//
// The store leaves about a hundredth of the disk free, for what must be written before anything can
// be deleted. This space is called the reserve. Since another program could use it up, a part of it
// is held in a reserve file, which grows with the stored shards and is released as needed.
class ShardStore {
 public:
  // Returns the next piece of a payload, which is valid until the next call. Returns an empty view
  // after the last piece.
  using PayloadSource = std::function<std::string_view()>;

  struct PutOptions {
    bool use_reserve = false;
    // If false, an existing file with the same header is kept, and Put succeeds.
    bool replace = true;
    // Set this for a shard that nobody is about to read, so that it takes no room in the kernel's
    // cache.
    bool drop_cache = false;
  };

  // Is called with the outcome of each Put that shows whether the disk works. It is not called for
  // a malformed shard, or for one that the disk was known to have no space for.
  using WriteObserver = std::function<void(const absl::Status&)>;

  // Removes files that a crash left half-written. It does not examine the shards, so it is quick.
  static absl::StatusOr<std::unique_ptr<ShardStore>> Open(Disk& disk, const Path& directory,
                                                          WriteObserver observer = nullptr);

  // Adds up the sizes of the shards that existed at Open, in time proportional to their number.
  // Until it has finished, Report sets `counting` to show that the used bytes are too low.
  void CountShards(const std::function<bool()>& cancelled);

  // Returns a directory for temporary files. The next Open removes whatever is left in it.
  const Path& scratch_directory() const { return incoming_; }

  // Limits the bytes that the store may hold. 0 means as much as the disk holds.
  void SetCapacity(uint64_t bytes);

  // Stores a shard, which is durable on return. A failure never leaves a part of it visible.
  // Without `use_reserve`, fails with ResourceExhausted if the shard would exceed the capacity or
  // use the reserve. It replaces a damaged file, but fails with AlreadyExists if a different shard
  // has the same stripe id and index.
  absl::Status Put(const pb::ShardHeader& header, PutOptions options, const PayloadSource& source);

  // Fails with NotFound if there is no such shard, and with DataLoss if its file has a damaged
  // header or holds a different shard.
  absl::StatusOr<ShardReader> OpenShard(std::string_view volume, StripeId stripe,
                                        uint32_t index) const;

  // Returns the number of bytes freed, which is 0 if the shard did not exist.
  absl::StatusOr<uint64_t> Delete(StripeId stripe, uint32_t index);

  std::vector<StripeGroup> Groups() const;
  // Lists a group's shards from the disk. This also corrects the count of used bytes for any files
  // that were added or removed from outside.
  absl::StatusOr<std::vector<pb::ShardId>> List(StripeGroup id);

  // Refreshes the free space that Report returns. Put does this by itself.
  absl::Status MeasureSpace();
  // Like MeasureSpace, but also resizes the reserve file. The file grows only if the disk has space
  // to spare.
  absl::Status RefillReserve();
  // Releases enough of the reserve file for the shards that are arriving, plus a few small files.
  // Fails with ResourceExhausted if the reserve file is too small for that.
  absl::Status DrawOnReserve();

  // Never waits for the disk.
  pb::NodeReport Report() const;

 private:
  struct Group {
    uint64_t bytes = 0;
    uint64_t changes = 0;
    bool counted = true;
    bool durable = false;  // True if the group's directory is known to have been synced.
  };

  ShardStore(Disk& disk, const Path& directory, WriteObserver observer);

  Path GroupPath(StripeGroup group) const;
  Path ShardPath(StripeId stripe, uint32_t index) const;
  absl::Status FindGroups();
  absl::Status ClaimSpace(uint64_t bytes, bool use_reserve);
  void NotifyObserver(const absl::Status& outcome);
  absl::Status Receive(const Path& path, const pb::ShardHeader& header, bool drop_cache,
                       const PayloadSource& source);
  absl::Status Publish(const Path& from, const pb::ShardHeader& header, bool replace);
  // Returns the size of a file, or 0 on any error.
  uint64_t SizeOf(const Path& path) const;
  void SetBytes(Group& group, uint64_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Disk& disk_;
  const Path shards_;
  const Path incoming_;
  const WriteObserver observer_;
  Reserve reserve_;

  // Held while a shard is published or a group's directory is removed.
  absl::Mutex directories_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  // Never held during disk I/O.
  mutable absl::Mutex mutex_;
  DiskSpace space_ ABSL_GUARDED_BY(mutex_);  // Its free bytes do not include the reserve file.
  bool counting_ ABSL_GUARDED_BY(mutex_) = true;
  uint64_t capacity_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t used_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t incoming_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<StripeGroup, Group> groups_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
