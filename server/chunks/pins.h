// Pins keep garbage collection from deleting what an uncommitted batch relies on. Reference counts
// cannot do that, because a batch adds its references only when it commits. There are two races.
//
// First, a mount may be told that the volume has a chunk, and so not send it, although no file
// refers to the chunk any more. PinChunks looks chunks up and pins them under a shared lock.
// Collection checks the pins and commits its deletions in WithoutNewPins, which holds that lock
// exclusively. So either the lookup comes first and collection sees the pin, or the deletion comes
// first and the lookup finds nothing. A batch's pins are released after its commit, when its
// references protect the chunks.
//
// Second, a mount writes shards before the metadata lists them, so the sweep could mistake them for
// garbage. A stripe is therefore "open" from when it is planned until its batch is committed or
// abandoned, and a commit may add only open stripes. The sweep lists a node's shards, then calls
// OpenStripes, and then reads the store. A listed stripe that is in neither can never be committed,
// so its shards are safe to delete. CloseAllBut and Expire close stripes only between commits, so
// that a commit that has found a stripe open is stored before the stripe can close.
//
// Pins are kept only in memory, and losing them never loses data. A commit looks all its chunks up
// again and checks that its stripes are open. If the pins have expired or the server has restarted,
// the mount is told to send again whatever fails those checks.
#pragma once

#include <atomic>
#include <functional>
#include <map>

#include "absl/container/flat_hash_set.h"
#include "proto/mount.pb.h"
#include "server/chunks/dirty_stripe_groups.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// The pinned chunks and open stripes of the batches in progress. Thread-safe.
class Pins {
 public:
  struct Batch {
    const pb::Session& session;
    uint64_t number = 0;
  };

  explicit Pins(DirtyStripeGroups& dirty_groups) : dirty_groups_(dirty_groups) {}

  // Runs `find`, and pins the chunks that it returns. No call of WithoutNewPins can come between
  // the two steps.
  absl::Status PinChunks(const Batch& batch,
                         const std::function<absl::StatusOr<std::vector<ChunkId>>()>& find);
  // Runs `commit` while no chunk can be pinned. A commit that drops chunks must run inside this.
  absl::Status WithoutNewPins(const std::function<absl::Status()>& commit);
  // Runs `work` with every chunk pinned, so no chunk that the store has when `work` begins is
  // dropped before it ends.
  absl::Status WithAllPinned(const std::function<absl::Status()>& work);
  bool IsPinned(ChunkId chunk) const;
  bool empty() const;

  void Open(const Batch& batch, StripeId stripe);
  // Closes the batch's open stripes, except those in `kept`. Call it when a batch is planned again,
  // so that the shards of its failed attempts can be swept.
  absl::Status CloseAllBut(Metadata& metadata, const Batch& batch, absl::Span<const uint64_t> kept);
  // Call this inside a commit. Elsewhere the stripe may be closed at any moment.
  bool IsOpen(const Batch& batch, StripeId stripe) const;
  // A stripe will never be committed if it was planned before this call, is not in the result, and
  // is not in a snapshot of the store that is taken afterwards.
  absl::flat_hash_set<StripeId> OpenStripes() const;

  // Releases the pins of a batch that has been committed. Its unused stripes are left to the sweep.
  void Release(const Batch& batch, const google::protobuf::RepeatedPtrField<pb::Stripe>& committed);
  // Releases the pins of batches whose session has ended, whose number has been committed, or whose
  // mount is not alive according to `is_alive`.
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

  DirtyStripeGroups& dirty_groups_;
  std::atomic<int> pinning_all_ = 0;
  absl::Mutex collecting_ ABSL_ACQUIRED_BEFORE(mutex_);
  mutable absl::Mutex mutex_;
  std::map<Key, Pinned> batches_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
