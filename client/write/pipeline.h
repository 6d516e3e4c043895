#pragma once

#include <atomic>
#include <semaphore>
#include <thread>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "client/session/lease_set.h"
#include "client/tree/committed_tree.h"
#include "client/write/batch_chunker.h"
#include "client/write/known_chunks.h"
#include "client/write/upload.h"

namespace evenfs::client {

// The parts of a mount that committing uses.
struct CommitContext {
  // Sends a commit request. If the server answers that leases are missing, acquires them and sends
  // it again.
  absl::StatusOr<pb::CommitResponse> Send(const pb::CommitRequest& request,
                                          const Deadline& deadline) const;

  Backlog& backlog;
  LeaseSet& leases;
  ServerLink& server;
  CommittedTree& committed;
  KnownChunks& known;
  pb::Session session;
};

// A reason why retrying will not get the oldest batch committed.
struct PermanentFailure {
  enum class Kind : uint8_t {
    kDamage,
    kRejection,
    kFullVolume,  // The volume is full, and the backlog has deletions that would free space.
  };

  Kind kind = Kind::kDamage;
  pb::CommitResponse::Rejection rejection;
};

// Files whose deletion was committed early, or that were never committed at all. Each maps to the
// batch that deletes it, and is omitted from that batch and all earlier ones.
using OmittedFiles = std::map<InodeId, uint64_t>;

// Commits the backlog from its oldest batch on, from threads of its own.
//
// Each thread takes one batch through three stages: chunking and finding the missing chunks,
// storing those on the nodes, and committing. Batches overlap, but enter the first and last stages
// strictly in order. A batch can therefore skip a chunk that an earlier batch is storing, because
// that batch commits first. If a chunk is missing after all, the server refuses the commit, and the
// batch stores the chunk itself.
//
// A failed step is retried until it succeeds or the failure proves permanent. Retrying a commit is
// safe, because the server records the batch's number with it. A permanent failure is reported only
// after all earlier batches have committed.
class Pipeline {
 public:
  // The arguments must outlive the pipeline, and `omitted` must not change while it runs.
  Pipeline(const CommitContext& context, ThreadPool& workers, const OmittedFiles& omitted);
  // Cancels the work in progress. Uncommitted batches stay in the backlog.
  ~Pipeline();

  // Waits for a permanent failure. Returns nullopt once `cancelled` is set.
  std::optional<PermanentFailure> AwaitPermanentFailure(const std::atomic<bool>& cancelled);

 private:
  // Lets batches through one at a time, in order.
  class Sequencer {
   public:
    explicit Sequencer(uint64_t first) : next_(first) {}
    absl::Status Await(uint64_t batch, const Deadline& deadline);
    void Pass();

   private:
    absl::Mutex mutex_;
    uint64_t next_ ABSL_GUARDED_BY(mutex_);
  };

  struct StepResult {
    absl::Status status;
    bool batch_damaged = false;  // The step failed because the batch's own data cannot be read.
  };

  // Process and Retry fail only if the pipeline is stopping or the batch has failed permanently.
  absl::Status Process(const std::shared_ptr<const Batch>& batch);
  absl::Status Retry(const Batch& batch, absl::FunctionRef<StepResult()> step);
  // Waits until the batch is the oldest, and then reports the permanent failure.
  absl::Status StopAt(const Batch& batch, PermanentFailure failure);

  std::shared_ptr<const Batch> WithoutOmitted(std::shared_ptr<const Batch> batch) const;
  bool CanMakeRoom() const;
  absl::Status Store(const Batch& batch, Upload& upload);
  absl::Status Commit(const Batch& batch, Upload& upload, pb::CommitResponse& response);
  bool IsClaimed(const ChunkedBatch::ChunkKey& chunk);

  const CommitContext& context_;
  Backlog& backlog_ = context_.backlog;
  ThreadPool& workers_;
  const OmittedFiles& omitted_;
  std::atomic<bool> stopping_ = false;
  const Deadline call_deadline_;
  const Deadline lifetime_;

  // Only the thread whose turn it is in `chunking_` may use these two.
  BatchChunker batch_chunker_;
  uint64_t times_forgotten_ = 0;
  Sequencer chunking_;
  Sequencer committing_;
  std::counting_semaphore<> storing_;

  absl::Mutex mutex_;
  // Chunks that uncommitted batches are storing, so that later ones need not.
  absl::flat_hash_set<ChunkedBatch::ChunkKey> claimed_ ABSL_GUARDED_BY(mutex_);
  std::set<uint64_t> being_stored_ ABSL_GUARDED_BY(mutex_);
  std::optional<PermanentFailure> permanent_failure_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::jthread> lanes_;
};

}  // namespace evenfs::client
