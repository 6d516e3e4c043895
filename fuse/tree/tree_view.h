#pragma once

#include <optional>

#include "fuse/journal/backlog.h"
#include "fuse/session/lease_keeper.h"
#include "fuse/tree/committed_tree.h"

namespace evenfs::fuse {

// The tree as this mount shows it: the backlog over what the volume has. One operation's window
// on it, which holds the lease while it lasts.
class TreeView {
 public:
  struct Sources {
    LeaseKeeper& lease;
    Backlog& backlog;
    CommittedTree& committed;
  };

  // The deadline must outlive the view.
  static absl::StatusOr<TreeView> Open(const Sources& sources, const Deadline& deadline);

  absl::StatusOr<std::optional<Inode>> Find(InodeId id) const { return Find(id, std::nullopt); }
  // Refuses with ESTALE if there is no such inode.
  absl::StatusOr<Inode> Get(InodeId id) const;
  absl::StatusOr<std::optional<Inode>> Lookup(InodeId directory, std::string_view name) const;
  // A range that starts at `from`. It may be empty without being the last.
  absl::StatusOr<NameRange> List(InodeId directory, std::string_view from) const;

  // For how long the kernel may keep what this view says.
  absl::Duration cache_time() const { return sources_.lease.cache_time(); }

 private:
  TreeView(const Sources& sources, const Deadline& deadline, LeaseKeeper::Hold hold)
      : sources_(sources), deadline_(deadline), hold_(std::move(hold)) {}

  absl::StatusOr<std::optional<Inode>> Find(InodeId id, std::optional<EntryKeyView> named) const;

  const Sources sources_;
  const Deadline& deadline_;
  LeaseKeeper::Hold hold_;
};

}  // namespace evenfs::fuse
