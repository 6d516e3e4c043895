// Recovers the journal that an earlier session left behind.
//
// Batches commit in order, and the server stores each batch's number in the same commit as its
// changes. So the server's last batch number divides the segments into those that are committed,
// which are removed, and those that must be committed now. No batch is applied twice.
//
// Three things complicate this:
//  - A record can be incomplete or damaged. An incomplete record at the end of the last segment is
//    what a crash in mid-append leaves, and is ignored. Damage elsewhere means that accepted
//    changes are lost.
//  - The sequence can have a break: a number is missing, or a segment does not end where the next
//    header says. Later changes may depend on the missing ones, so nothing after the break is
//    committed.
//  - The state directory can be a copy, as on a cloned machine, and its twin may have committed
//    other changes under the same numbers. So a segment counts as committed only as far as the
//    server's record of its author, salt, length and digest agrees.
//
// Whatever cannot be committed as it stands goes through Salvage (salvage.h), which sets it aside.
#pragma once

#include "client/journal/salvage.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// The id of the mount that wrote the segments, and the server's record of that mount. The id
// differs from the journal's current one if the state directory was found to be a copy and was
// given a new id.
struct Writer {
  std::string mount;
  pb::OpenSessionResponse record;
};

// Removes the segments that have been committed, and returns the batches that follow
// `last_committed`. Salvages the segments that are damaged, that follow a break, or whose numbers a
// copy of the state directory has used. The journal is then ready for new batches.
absl::StatusOr<Salvaged> Replay(Journal& journal, uint64_t last_committed, const Writer& writer,
                                const PathFinder& find_paths);

}  // namespace evenfs::client
