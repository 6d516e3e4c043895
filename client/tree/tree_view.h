#pragma once

#include <optional>
#include <set>
#include <vector>

#include "absl/functional/function_ref.h"
#include "client/backlog/backlog.h"
#include "client/session/lease_set.h"
#include "client/tree/committed_tree.h"

namespace evenfs::client {

// One operation's view of the file system: the backlog laid over the committed tree. The view pins
// the lease of every inode that it has looked at, so no other mount can change those inodes while
// the operation runs. Only that operation's thread may use it.
class TreeView {
 public:
  struct Sources {
    LeaseSet& leases;
    Backlog& backlog;
    CommittedTree& committed;
    InodeId root{};  // The directory at the mount point.
  };
  enum class Purpose : uint8_t {
    // Reads entries and attributes. If another mount is slow to commit an inode, the view shows its
    // last committed state instead of waiting.
    kLookup,
    kRead,
    kChange
  };
  using Work = absl::FunctionRef<absl::Status(const TreeView&)>;

  // Calls `work` with a view. A query on the view fails if its lease is not held. If `work` then
  // fails too, Run releases all the leases, waits for the set that `work` needed, and calls it
  // again. So `work` must be safe to repeat.
  static absl::Status Run(const Sources& sources, Purpose purpose, const Deadline& deadline,
                          Work work);

  absl::StatusOr<std::optional<Inode>> Find(InodeId id) const { return Find(id, std::nullopt); }
  // Fails with ESTALE if there is no such inode.
  absl::StatusOr<Inode> Get(InodeId id) const;
  absl::StatusOr<std::optional<Inode>> Lookup(InodeId directory, std::string_view name) const;
  // Returns a range of entries that starts at `from`. It may be empty without being the last.
  absl::StatusOr<NameRange> List(InodeId directory, std::string_view from) const;

  // Whether the leases have expired and this view read the inode from the committed tree, with no
  // pending change in the backlog.
  bool SawMerged(InodeId id) const { return merged_.contains(id); }

  // Returns the highest floor of the leases in use. Data about their inodes that was read at this
  // commit or later is still valid.
  uint64_t floor() const;

  // The deadline for calls to the server.
  const Deadline& deadline() const { return renewed_ ? *renewed_ : deadline_; }

  bool HasLease(InodeId id) const { return UseLease(id) != nullptr; }
  // Requests the inode's lease for the next run of `work`. Returns the error with which the current
  // run should end.
  absl::Status RequestLease(InodeId id) const { return RequestLease(id, StalenessRisk::kHarmless); }

 private:
  // How much harm a stale answer can do, when the view falls back on the last committed state.
  enum class StalenessRisk : uint8_t {
    kHarmless,
    kListing,  // Needs a report from the server that is newer than the start of the wait.
    kAbsence,  // The same, and also waits until the server says that the other mount has stalled.
  };

  TreeView(const Sources& sources, Purpose purpose, const Deadline& deadline)
      : sources_(sources), purpose_(purpose), deadline_(deadline) {}

  bool exclusive() const { return purpose_ == Purpose::kChange; }
  absl::Status RequestLease(InodeId id, StalenessRisk risk) const;
  const LeaseSet::Use* UseLease(InodeId id) const;
  absl::StatusOr<CommittedTree::Query> QueryFor(
      InodeId id, StalenessRisk risk = StalenessRisk::kHarmless) const;
  absl::StatusOr<std::optional<Inode>> Find(InodeId id, std::optional<EntryKeyView> named) const;

  const Sources sources_;
  const Purpose purpose_;
  const Deadline& deadline_;
  // Replaces `deadline_` after a wait for leases, which may have used it up.
  std::optional<Deadline> renewed_;
  mutable std::vector<LeaseSet::Use> uses_;
  mutable Leases needs_;
  mutable LeaseSet::Wait wait_ = LeaseSet::Wait::kFully;
  absl::Time first_wait_ = absl::InfiniteFuture();
  mutable std::optional<uint64_t> snapshots_floor_;
  mutable std::set<InodeId> merged_;
  mutable bool lacking_ = false;
};

}  // namespace evenfs::client
