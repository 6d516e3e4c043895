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
// It leaves a hundredth of the disk free, for what must be written before anything can be deleted.
// Another program can take that room, so a part of it is held in a file, which grows with the
// shards and is given up as it is needed. Both together are called the reserve.
class ShardStore {
 public:
  // Gives a payload's next piece, valid until it is asked again; empty after the last.
  using PayloadSource = std::function<std::string_view()>;

  struct Terms {
    bool use_reserve = false;
    bool replace = true;  // Otherwise a file with the same header is taken to be this shard.
  };

  // Is told whether the disk took a shard that was sound, and that it seemed to have room for.
  using WriteObserver = std::function<void(const absl::Status&)>;

  // Drops what a crash left half-written. It does not look at the shards, and so is quick.
  static absl::StatusOr<std::unique_ptr<ShardStore>> Open(Disk& disk, const Path& directory,
                                                          WriteObserver observer = nullptr);

  // Adds up the shards that were there at the start, which takes as long as there are many. Until
  // then, reports say that the count is too low.
  void CountShards(const std::function<bool()>& cancelled);

  // Where a file may be put that the next start is to remove.
  const Path& scratch_directory() const { return incoming_; }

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

  // Brings the room that reports tell of up to date. Put does so by itself.
  absl::Status MeasureSpace();
  // The same, and it also fills the reserve's file if the disk has room to spare.
  absl::Status RefillReserve();
  // Gives up as much of that file as the shards that are arriving need, and a few small files.
  // Fails with ResourceExhausted if it has too little for that.
  absl::Status DrawOnReserve();

  // It never waits for the disk.
  pb::NodeReport Report() const;

 private:
  struct Group {
    uint64_t bytes = 0;
    uint64_t changes = 0;
    bool counted = true;
    bool durable = false;  // Its directory is known to be.
  };

  ShardStore(Disk& disk, const Path& directory, WriteObserver observer);

  Path GroupPath(StripeGroup group) const;
  Path ShardPath(StripeId stripe, uint32_t index) const;
  absl::Status FindGroups();
  absl::Status ClaimRoom(uint64_t bytes, bool use_reserve);
  void TellObserver(const absl::Status& outcome);
  absl::Status Receive(const Path& path, const pb::ShardHeader& header,
                       const PayloadSource& source);
  absl::Status Publish(const Path& from, const pb::ShardHeader& header, bool replace);
  // 0 if it cannot be told.
  uint64_t SizeOf(const Path& path) const;
  void SetBytes(Group& group, uint64_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Disk& disk_;
  const Path shards_;
  const Path incoming_;
  const WriteObserver observer_;
  Reserve reserve_;

  // Held while the directories of groups are changed.
  absl::Mutex directories_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  // Never held while the disk is used.
  mutable absl::Mutex mutex_;
  DiskSpace space_ ABSL_GUARDED_BY(mutex_);  // Without what the reserve's file holds.
  bool counting_ ABSL_GUARDED_BY(mutex_) = true;
  uint64_t capacity_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t used_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t incoming_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<StripeGroup, Group> groups_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
