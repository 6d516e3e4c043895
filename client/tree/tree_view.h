#pragma once

#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "fuse/journal/backlog.h"
#include "fuse/session/lease_set.h"
#include "client/tree/committed_tree.h"

namespace evenfs::fuse {

// The tree as this mount shows it: the backlog over what the volume has. One operation's window
// on it, which holds the leases of all that it has looked at.
class TreeView {
 public:
  struct Sources {
    LeaseSet& leases;
    Backlog& backlog;
    CommittedTree& committed;
    InodeId root{};  // The directory at the mount point.
  };
  enum class Purpose : uint8_t { kRead, kChange };
  using Work = absl::FunctionRef<absl::Status(const TreeView&)>;

  // A question fails if its lease is not at hand. If `work` then fails too, it is run again once
  // the mount has all the leases that it asked for.
  static absl::Status Run(const Sources& sources, Purpose purpose, const Deadline& deadline,
                          Work work);

  absl::StatusOr<std::optional<Inode>> Find(InodeId id) const { return Find(id, std::nullopt); }
  // Refuses with ESTALE if there is no such inode.
  absl::StatusOr<Inode> Get(InodeId id) const;
  absl::StatusOr<std::optional<Inode>> Lookup(InodeId directory, std::string_view name) const;
  // A range that starts at `from`. It may be empty without being the last.
  absl::StatusOr<NameRange> List(InodeId directory, std::string_view from) const;

  // What was read of the inodes so far at this commit or later is still right.
  uint64_t floor() const;

  bool HasLease(InodeId id) const { return UseLease(id) != nullptr; }
  // Asks for the inode's lease in the next run, and returns the failure that ends this one.
  absl::Status Lack(InodeId id) const;

 private:
  TreeView(const Sources& sources, Purpose purpose, const Deadline& deadline)
      : sources_(sources), exclusive_(purpose == Purpose::kChange), deadline_(deadline) {}

  LeaseSet::Need NeedFor(InodeId id) const { return {UnitOf(id), exclusive_ && !IsFrozen(id)}; }
  const LeaseSet::Use* UseLease(InodeId id) const;
  absl::StatusOr<CommittedTree::Query> QueryFor(InodeId id) const;
  absl::StatusOr<std::optional<Inode>> Find(InodeId id, std::optional<EntryKeyView> named) const;

  const Sources sources_;
  const bool exclusive_;
  const Deadline& deadline_;
  mutable std::vector<LeaseSet::Use> uses_;
  mutable std::vector<LeaseSet::Need> needs_;
  mutable std::optional<uint64_t> shelf_floor_;
  mutable bool lacking_ = false;
};

}  // namespace evenfs::fuse
