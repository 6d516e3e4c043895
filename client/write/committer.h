#pragma once

#include <atomic>
#include <thread>

#include "client/edit/editor.h"
#include "client/write/pipeline.h"

namespace evenfs::client {

// Commits the backlog to the volume, from threads of its own. It runs a Pipeline until that reports
// a permanent failure. It then removes the cause, by committing deletions early or by setting
// changes aside, and starts a new Pipeline.
class Committer {
 public:
  Committer(CommitContext context, Editor& editor);
  // Cancels the work in progress. Uncommitted batches stay in the journal.
  ~Committer();

 private:
  using Deletions = std::map<InodeId, Overlay::Deletion>;

  void Run();
  absl::Status Recover(const PermanentFailure& failure);
  // Commits the deletions ahead of their batches, and arranges for the deleted files to be omitted
  // from those batches and all earlier ones.
  absl::Status DeleteAhead(const Deletions& deletions);
  // Sets the lost changes aside, and keeps the others unless `everything` is set. Without a
  // journal, it abandons the whole backlog.
  absl::Status GiveUp(const Loss& loss, bool everything);

  const CommitContext context_;
  Editor& editor_;
  std::atomic<bool> stopping_ = false;
  const Deadline call_deadline_;
  ThreadPool workers_;
  OmittedFiles omitted_;
  uint64_t retried_batch_ = 0;
  std::jthread supervisor_;
};

}  // namespace evenfs::client
