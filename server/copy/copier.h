#pragma once

#include <atomic>
#include <thread>

#include "common/base/clock.h"
#include "common/stripe/stripe_writer.h"
#include "server/copy/draft.h"
#include "server/nodes/dispatcher.h"
#include "server/chunks/place/planner.h"
#include "server/chunks/dirty_stripe_groups.h"

namespace evenfs::server {

// Keeps the metadata copy on the nodes, from a thread of its own: within seconds of a commit, and
// at once for whoever waits. Thread-safe.
class Copier {
 public:
  using Cancelled = std::function<bool()>;

  Copier(Metadata& metadata, const Registry& registry, Planner& planner, Litter& litter,
         const std::optional<Key>& copy_key);
  ~Copier() { stopping_ = true; }

  // Returns once the commit can be recovered from the nodes, or with the reason why it cannot.
  absl::Status Await(uint64_t commit, const Cancelled& cancelled);
  absl::Status AwaitLatest(const Cancelled& cancelled) { return Await(UINT64_MAX, cancelled); }
  // The same for a new checkpoint, after which no part that exists now is needed.
  absl::Status Renew(const Cancelled& cancelled);

  // Says how far behind it is, and why.
  void Describe(pb::GetStatusResponse& status) const;

 private:
  absl::Status AwaitState(bool checkpoint, const Cancelled& cancelled,
                          const std::function<bool(const pb::CopyState&)>& reached);
  void Run();
  absl::Status WritePart(bool checkpoint_asked, absl::Status& checkpoint_problem);
  absl::StatusOr<pb::Stripe> Store(const Draft& draft, pb::CopyState& after);
  absl::Status Record(Transaction& transaction, const pb::Stripe& stripe, pb::CopyState after,
                      std::vector<StripeId>& retired);

  Metadata& metadata_;
  Planner& planner_;
  Litter& litter_;
  const std::optional<Key> copy_key_;
  std::atomic<bool> stopping_ = false;
  Dispatcher dispatcher_;
  absl::Time checkpoints_paused_until_;  // For the thread alone.

  mutable absl::Mutex mutex_;
  bool asked_ ABSL_GUARDED_BY(mutex_) = false;
  bool checkpoint_asked_ ABSL_GUARDED_BY(mutex_) = false;
  uint64_t attempts_begun_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t attempts_ended_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status problem_ ABSL_GUARDED_BY(mutex_);
  absl::Status checkpoint_problem_ ABSL_GUARDED_BY(mutex_);  // Commits are copied all the same.
  absl::Time caught_up_ ABSL_GUARDED_BY(mutex_) = MonotonicNow();
  std::jthread thread_;
};

}  // namespace evenfs::server
