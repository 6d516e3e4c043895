#pragma once

#include <atomic>
#include <memory>

#include "absl/synchronization/mutex.h"
#include "common/rpc/method.h"
#include "proto/node.pb.h"

namespace evenfs::server {

// The programs that have an encrypted volume's key, and have offered to repack its frames. Jobs
// take turns, so there is at most one order at a time. Thread-safe.
class KeyHolders {
 public:
  uint32_t count() const;
  bool any() const { return count() > 0; }

  // Serves one holder's stream of RepackService.HoldKey until it ends.
  absl::Status Serve(rpc::Call& call);

  // Has any holder carry out the order. Fails if none is left to take it, or if the holder goes
  // away or falls silent, or if the caller cancels. Shards that it writes are then left to the
  // sweep.
  absl::Status Run(const pb::RewriteChunksRequest& request, pb::RewriteChunksResponse& response,
                   const std::function<bool()>& cancelled);

  // The space that the last collection could not free for want of a holder.
  uint64_t waiting_bytes() const { return waiting_bytes_; }
  void set_waiting_bytes(uint64_t bytes) { waiting_bytes_ = bytes; }

 private:
  // Guarded by `mutex_`.
  struct Task {
    pb::RewriteChunksRequest request;
    std::optional<absl::StatusOr<pb::RewriteChunksResponse>> result;
    uint64_t signs_of_life = 0;
    bool abandoned = false;
  };

  // Returns null if no order comes within a few seconds.
  std::shared_ptr<Task> Take(const rpc::Call& call);
  // Sends the task, which may be null, and receives its result. Returns false if the holder has
  // gone.
  absl::StatusOr<bool> Exchange(rpc::Call& call, Task* task);

  std::atomic<uint64_t> waiting_bytes_ = 0;
  mutable absl::Mutex mutex_;
  uint32_t count_ ABSL_GUARDED_BY(mutex_) = 0;  // Leaves out a holder whose task is abandoned.
  std::shared_ptr<Task> offered_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
