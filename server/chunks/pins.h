#pragma once

#include <atomic>
#include <functional>
#include <map>

#include "absl/container/flat_hash_set.h"
#include "proto/mount.pb.h"
#include "server/store/metadata.h"
#include "server/chunks/dirty_stripe_groups.h"

namespace evenfs::server {

// What batches that are under way rely on: the chunks that they were told the volume has, and the
// stripes that were planned for them, which are called open. Pins are not stored. A commit checks
// its chunks again and may name only open stripes, so one whose pins have lapsed is sent anew.
// Thread-safe.
class Pins {
 public:
  struct Batch {
    const pb::Session& session;
    uint64_t number = 0;
  };

  explicit Pins(Litter& litter) : litter_(litter) {}

  // Nothing that is run WithoutNewPins comes between the look-up and the pinning.
  absl::Status PinChunks(const Batch& batch,
                         const std::function<absl::StatusOr<std::vector<ChunkId>>()>& find);
  absl::Status WithoutNewPins(const std::function<absl::Status()>& commit);
  // Every chunk that the store has when `work` begins is pinned until it ends.
  absl::Status WithAllPinned(const std::function<absl::Status()>& work);
  bool IsPinned(ChunkId chunk) const;
  bool empty() const;

  void Open(const Batch& batch, StripeId stripe);
  // For a batch that is being planned again, so that its failed attempts can be collected.
  absl::Status CloseAllBut(Metadata& metadata, const Batch& batch, absl::Span<const uint64_t> kept);
  // The answer holds only within a commit.
  bool IsOpen(const Batch& batch, StripeId stripe) const;
  // A stripe that has been planned, is not among these, and is not in a later snapshot of the
  // store, will never be committed.
  absl::flat_hash_set<StripeId> OpenStripes() const;

  // For a batch that has been committed.
  void Release(const pb::CommitRequest& committed);
  // Gives up the batches of sessions that have ended, and of mounts that `is_alive` denies.
  absl::Status Expire(Metadata& metadata, const std::function<bool(const std::string&)>& is_alive);

 private:
  using Key = std::tuple<std::string, uint64_t, uint64_t>;  // Mount, session and batch.
  struct Pinned {
    absl::flat_hash_set<ChunkId> chunks;
    absl::flat_hash_set<StripeId> stripes;
  };

  static Key KeyOf(const Batch& batch) {
    return {batch.session.mount(), batch.session.id(), batch.number};
  }
  void Abandon(const Key& key) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Litter& litter_;
  std::atomic<int> pinning_all_ = 0;
  absl::Mutex collecting_ ABSL_ACQUIRED_BEFORE(mutex_);
  mutable absl::Mutex mutex_;
  std::map<Key, Pinned> batches_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
