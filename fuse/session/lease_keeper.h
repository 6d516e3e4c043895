#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <thread>

#include "fuse/journal/backlog.h"
#include "fuse/session/server_link.h"

namespace evenfs::fuse {

// Keeps the volume's lease, under which a mount may trust its caches and change names without
// asking. When another mount wants it, the keeper lets the backlog drain and hands it over.
// Thread-safe.
class LeaseKeeper {
 public:
  // The lease is not handed over while a hold lasts.
  struct Release {
    void operator()(LeaseKeeper* keeper) const;
  };
  using Hold = std::unique_ptr<LeaseKeeper, Release>;

  // `forget` runs before any hold is given on a lease that another mount may have had.
  LeaseKeeper(ServerLink& server, pb::Session session, Backlog& backlog,
              std::function<void()> forget);
  // Gives the lease back, unless the backlog still needs it.
  ~LeaseKeeper();

  absl::StatusOr<Hold> Enter(const Deadline& deadline);

  // For how long the kernel may keep an answer that is given under a hold.
  absl::Duration cache_time() const;
  // Whether this mount has made every change since it started.
  bool undisturbed() const;

 private:
  using Intent = pb::RenewLeaseRequest::Intent;

  void Run();
  Intent AwaitIntent();
  absl::Status Renew(Intent intent, const Deadline& deadline);
  bool IsAdmitting() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  ServerLink& server_;
  const pb::Session session_;
  Backlog& backlog_;
  const std::function<void()> forget_;
  std::atomic<bool> stopping_ = false;

  mutable absl::Mutex mutex_;
  absl::CondVar changed_;
  bool held_ ABSL_GUARDED_BY(mutex_) = false;
  bool recalled_ ABSL_GUARDED_BY(mutex_) = false;
  bool shared_ ABSL_GUARDED_BY(mutex_) = false;
  bool undisturbed_ ABSL_GUARDED_BY(mutex_) = true;
  uint64_t handovers_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time granted_ ABSL_GUARDED_BY(mutex_);
  absl::Time valid_until_ ABSL_GUARDED_BY(mutex_);
  absl::Time kernel_cached_until_ ABSL_GUARDED_BY(mutex_);
  size_t holds_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t waiters_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status problem_ ABSL_GUARDED_BY(mutex_);
  std::jthread thread_;
};

}  // namespace evenfs::fuse
