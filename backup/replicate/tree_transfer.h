#pragma once

#include <deque>
#include <thread>

#include "backup/replicate/block_walk.h"
#include "backup/replicate/frame_copier.h"
#include "common/base/thread_pool.h"

namespace evenfs::backup {

// Brings to the target the chunks and the blocks that a walk finds, in one pass.
//
// Three stages run at once, so that a link with a long round trip stays busy. The caller's thread
// finds out which frames the target lacks. Several threads fetch those. One more stores them in
// order, and then adds the blocks that waited for them. What has been stored stays, so after a
// failure a new pass goes on from there.
class TreeTransfer {
 public:
  // With `only_chunks`, no blocks are added. That is enough to heal chunks.
  TreeTransfer(Route& route, uint64_t replication, bool only_chunks)
      : route_(route), replication_(replication), only_chunks_(only_chunks) {}

  // Call it once. Success does not mean that nothing was left out.
  absl::Status Run(BlockWalk& walk);

  absl::Status first_omission() const { return copier_.first_omission(); }
  // Whether Run has failed because the source uses its chunk ids for other content than before.
  bool found_ids_reused() const { return ids_reused_; }

 private:
  // Frames to copy, or else blocks to add.
  struct Step {
    uint64_t batch = 0;
    std::vector<Transfer> transfers;
    uint64_t bytes = 0;
    size_t weight = 0;  // About the memory that it takes before it is fetched.
    std::optional<pb::PackedRecord> blocks;
    bool is_fetched = false;
  };

  absl::Status Plan(BlockWalk::Blocks blocks);
  // Returns the frames in which the target lacks one of the chunks. Those of them that the target
  // has under other ids are only added to its chunk map.
  absl::StatusOr<std::vector<Transfer>> FindFrames(const std::vector<ChunkId>& lacking,
                                                   bool are_bases, uint64_t batch);
  // Leaves out the chunks that an earlier step is bringing.
  std::vector<ChunkId> NotComing(std::vector<ChunkId> ids);
  absl::Status Enqueue(std::vector<Transfer> transfers, uint64_t batch);
  absl::Status Enqueue(Step step);
  void KeepFetching();
  void KeepStoring();
  // Waits for a good amount to store, and returns none at the end.
  std::vector<Step*> AwaitFetched();
  absl::Status Store(std::span<Step* const> steps);
  void Fail(const absl::Status& status);

  Route& route_;
  const uint64_t replication_;
  const bool only_chunks_;
  ChunkImporter importer_{route_, replication_};
  FrameCopier copier_{route_, importer_, /*heals=*/only_chunks_};
  std::atomic<bool> ids_reused_ = false;

  absl::Mutex mutex_;
  std::deque<Step> steps_ ABSL_GUARDED_BY(mutex_);
  size_t taken_ ABSL_GUARDED_BY(mutex_) = 0;  // How many of the steps have gone to a fetcher.
  uint64_t taken_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t weight_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::flat_hash_set<ChunkId> coming_ ABSL_GUARDED_BY(mutex_);
  bool is_planned_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status first_failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::backup
