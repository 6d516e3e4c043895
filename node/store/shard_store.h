#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "node/store/shard_file.h"
#include "proto/node.pb.h"

namespace evenfs::node {

// Keeps the shards of one disk. Thread-safe.
class ShardStore {
 public:
  // Gives a payload's next piece, valid until it is asked again; empty after the last.
  using PayloadSource = std::function<std::string_view()>;

  struct Terms {
    bool use_reserve = false;
    bool replace = true;  // Otherwise a file with the same header is taken to be this shard.
  };

  // Drops what a crash left half-written.
  static absl::StatusOr<std::unique_ptr<ShardStore>> Open(Disk& disk, const Path& directory);

  // 0 means as much as the disk holds.
  void SetCapacity(uint64_t bytes);

  // The shard is durable on return. A failure never leaves a part of it visible. Without
  // `use_reserve` it fails with ResourceExhausted if it would pass the capacity or eat into the
  // disk's reserve. It replaces a damaged file, but never another shard of the same name.
  absl::Status Put(const pb::ShardHeader& header, Terms terms, const PayloadSource& source);

  // Fails with NotFound if there is no such shard, and with DataLoss if its file holds another.
  absl::StatusOr<ShardReader> OpenShard(std::string_view volume, StripeId stripe,
                                        uint32_t index) const;

  // Returns the bytes that this has freed, which are none if the shard was gone.
  absl::StatusOr<uint64_t> Delete(StripeId stripe, uint32_t index);

  std::vector<StripeGroup> Groups() const;
  // From the disk, so it also corrects the count of bytes for what has been done to that.
  absl::StatusOr<std::vector<pb::ShardName>> List(StripeGroup id);

  absl::StatusOr<pb::NodeReport> Report() const;

 private:
  struct Group {
    uint64_t bytes = 0;
    uint64_t changes = 0;
    bool durable = false;  // Its directory is known to be.
  };

  ShardStore(Disk& disk, const Path& directory);

  Path GroupPath(StripeGroup group) const;
  Path ShardPath(StripeId stripe, uint32_t index) const;
  absl::Status Scan();
  absl::Status Reserve(uint64_t bytes, bool use_reserve);
  absl::Status Receive(const Path& path, const pb::ShardHeader& header,
                       const PayloadSource& source);
  absl::Status Publish(const Path& from, const pb::ShardHeader& header, bool replace);
  // 0 if it cannot be told.
  uint64_t SizeOf(const Path& path) const;
  void SetBytes(Group& group, uint64_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Disk& disk_;
  const Path shards_;
  const Path incoming_;

  mutable absl::Mutex mutex_;
  uint64_t capacity_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t used_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t incoming_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<StripeGroup, Group> groups_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
