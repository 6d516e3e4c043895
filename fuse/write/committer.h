#pragma once

#include <atomic>
#include <semaphore>
#include <thread>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "fuse/journal/backlog.h"
#include "client/tree/committed_tree.h"
#include "fuse/write/cutter.h"
#include "client/write/known_chunks.h"
#include "client/write/upload.h"

namespace evenfs::fuse {

// Takes the backlog to the volume, from threads of its own. Batches overlap: one is cut while
// another is stored and a third committed. Commits go in journal order, and a step that fails is
// tried again for as long as the committer lives.
class Committer {
 public:
  Committer(Backlog& backlog, ServerLink& server, CommittedTree& committed, KnownChunks& known,
            pb::Session session, uint64_t last_committed);
  // Abandons what is under way, which stays in the journal.
  ~Committer();

 private:
  // Lets batches through one at a time, in order.
  class Turnstile {
   public:
    explicit Turnstile(uint64_t first) : next_(first) {}
    absl::Status Await(uint64_t batch, const Deadline& deadline);
    void Pass();

   private:
    absl::Mutex mutex_;
    uint64_t next_ ABSL_GUARDED_BY(mutex_);
  };

  // These fail only when the committer is stopping.
  absl::Status Process(const std::shared_ptr<const Batch>& batch);
  absl::Status Insist(const Batch& batch, absl::FunctionRef<absl::Status()> step);

  absl::Status Store(Upload& upload);
  absl::Status Commit(Upload& upload, pb::CommitResponse& response);
  bool IsClaimed(const CutBatch::Name& chunk);

  Backlog& backlog_;
  ServerLink& server_;
  CommittedTree& committed_;
  KnownChunks& known_;
  const pb::Session session_;
  std::atomic<bool> stopping_ = false;
  const Deadline call_deadline_;
  const Deadline lifetime_;

  ThreadPool workers_;
  // These two are for the batch whose turn it is to be cut.
  Cutter cutter_;
  uint64_t times_forgotten_ = 0;
  Turnstile cutting_;
  Turnstile committing_;
  std::counting_semaphore<> storing_;

  absl::Mutex mutex_;
  // Chunks that uncommitted batches are storing, so that later ones need not.
  absl::flat_hash_set<CutBatch::Name> claimed_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::jthread> lanes_;
};

}  // namespace evenfs::fuse
