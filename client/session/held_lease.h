#pragma once

#include <atomic>

#include "absl/time/time.h"
#include "client/batch/overlay.h"
#include "common/base/lease_units.h"

namespace evenfs::client {

// A mount's lease on one unit, and the state of any recall of it. `users` is atomic; the other
// fields are guarded by the LeaseSet's mutex.
struct HeldLease {
  // How soon the mount can be expected to commit its changes.
  enum class CommitState : uint8_t {
    kPrompt,
    kBehind,         // Its commits are slow or failing.
    kLeasesExpired,  // Its backlog is going to be merged anyway.
  };

  // Returns the rights that remain after giving up all that can be given up without a commit.
  //
  // A mount keeps the inodes that it has changed, so that no other mount can open a half-written
  // file. A mount that is behind gives up more. It lets others read the files in which it changed
  // neither content nor existing links, and yields its directories to other writers. The server
  // merges the entries that both mounts then create.
  Rights Narrowed(const Overlay::Touched& touched, CommitState commit_state) const;

  // Whether an operation that needs `need` must wait so that a recall can be satisfied.
  bool IsClosedTo(const Rights& need) const { return draining || (need.write & frozen).any(); }

  Rights rights;
  // Data that was read at this commit or later is still valid.
  uint64_t floor = 0;
  std::atomic<size_t> users = 0;
  Rights recalled;  // The rights that another mount is waiting for.
  absl::Time recalled_at;
  bool draining = false;  // Blocks new uses, so that the rights can be narrowed.
  // Inodes that may not be changed again, so that they can be committed and handed over.
  InodeMask frozen;
  absl::Time granted;
  absl::Time last_used;
  // When the kernel's cached entries and attributes under this lease expire.
  absl::Time kernel_until;
};

}  // namespace evenfs::client
