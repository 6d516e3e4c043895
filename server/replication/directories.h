// The target's directories that stand for the source's. They give the snapshots their places, and
// the deduplication scopes their numbers. They stay empty unless the way back fills them.
#pragma once

#include "proto/replication.pb.h"
#include "server/chunks/pins.h"
#include "server/sessions/lease_table.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// The parts of the server that changing the live tree needs, for the length of one call.
struct LiveTree {
  Metadata& metadata;
  LeaseTable& leases;
  std::function<bool()> cancelled;
};

// Makes the directories along the path that are missing. Returns their inodes, the root's first.
absl::StatusOr<std::vector<InodeId>> MakeDirectories(const LiveTree& tree, const std::string& path);

// Returns the target's scope for one of the source's. That is the directory which stands for the
// scope's own, so a token that is confined to it deduplicates against what has arrived. If there is
// no such directory, or another scope has it, it is a number that no directory will ever have.
absl::StatusOr<Scope> MapScope(const LiveTree& tree, const pb::MapScopeRequest& request);

// Gives the snapshot's directory the snapshot's files, if it awaits its content, and returns
// whether it did. Nothing that the directory has is replaced, so this can be repeated after a
// crash.
absl::StatusOr<bool> FillDirectory(const LiveTree& tree, Pins& pins, TreeCopyLock& tree_copy_lock,
                                   const pb::Snapshot& snapshot);

}  // namespace evenfs::server
