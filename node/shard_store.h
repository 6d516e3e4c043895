#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "node/shard_file.h"
#include "proto/meta.pb.h"

namespace evenfs::node {

// Keeps the shards of one disk. Thread-safe.
class ShardStore {
 public:
  // Gives a payload's next piece, valid until it is asked again; empty after the last.
  using PayloadSource = std::function<std::string_view()>;

  // Drops what a crash left half-written. A capacity of 0 means as much as the disk holds.
  static absl::StatusOr<std::unique_ptr<ShardStore>> Open(Disk& disk, const Path& directory,
                                                          uint64_t capacity_bytes);

  // The shard is durable on return. A failure never leaves a part of it visible. Fails with
  // ResourceExhausted if it would pass the capacity or eat into the disk's reserve.
  absl::Status Put(const pb::ShardHeader& header, uint32_t crc32c, const PayloadSource& source);

  // Fails with NotFound if there is no such shard, and with DataLoss if its file holds another.
  absl::StatusOr<ShardReader> OpenShard(std::string_view volume, StripeId stripe,
                                        uint32_t index) const;

  absl::StatusOr<pb::NodeReport> Report() const;

 private:
  ShardStore(Disk& disk, const Path& directory, uint64_t capacity_bytes);

  Path ShardPath(StripeId stripe, uint32_t index) const;
  absl::Status Scan();
  absl::Status Reserve(uint64_t bytes);
  absl::Status Receive(const Path& path, const pb::ShardHeader& header, uint32_t crc32c,
                       const PayloadSource& source);
  absl::Status Publish(const Path& from, const Path& to, uint64_t bytes);

  Disk& disk_;
  const Path shards_;
  const Path incoming_;
  const uint64_t capacity_bytes_;

  mutable absl::Mutex mutex_;
  uint64_t used_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t incoming_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  Path durable_group_ ABSL_GUARDED_BY(mutex_);  // The directory that was last written to.
};

}  // namespace evenfs::node
