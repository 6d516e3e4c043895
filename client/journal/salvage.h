// Rescues what it can from a journal that cannot be committed as it stands, because it is damaged
// or the server rejects a batch. Batches commit in order, so one bad batch would otherwise block
// all later ones for ever.
//
// The steps are ordered so that a crash between any two loses nothing silently:
//  - Read the segments, and write a note that lists every file that they change.
//  - Rename the segments so that replay ignores them. They are now "set aside" (set_aside.h).
//  - Append the records that are still safe to commit (record_filter.h) to new segments, and sync
//    those.
//  - Shorten the note to the files that really lost changes. If nothing was lost, remove the note
//    and the old segments.
//
// If the note cannot be written, the renamed segments are still found and reported, without paths.
#pragma once

#include <optional>
#include <set>
#include <span>

#include "client/batch/overlay.h"
#include "client/journal/file_tracker.h"
#include "client/journal/journal.h"

namespace evenfs::client {

// One segment to salvage.
struct SalvageSource {
  uint64_t number = 0;
  bool usable = true;            // If false, none of its records is kept.
  uint64_t committed_bytes = 0;  // Records that end at or before this offset are committed.
  uint64_t written_bytes = 0;    // Where its records should end, or 0 if that is unknown.
  // The batch as this session built it in memory, or null. It shows what damaged records changed.
  std::shared_ptr<const Batch> remembered;
};

// The changes that must be dropped, in addition to any records that turn out to be damaged.
struct Loss {
  std::string reason;  // Completes the sentence "they were set aside because ...".
  std::set<InodeId> inodes;
  // The number of a rejected batch, or 0. If neither `inodes` nor damage removes a record from this
  // batch, the whole batch is dropped, because it would only be rejected again.
  uint64_t batch = 0;
};

struct Salvaged {
  Overlay::Batches batches;
  std::optional<pb::SetAsideNote> note;  // Unset if every record was kept.
  std::set<InodeId> affected;
};

// Salvages `sources`, which must be the last segments of the journal. The caller must first call
// Journal::ContinueAfter with the batch that precedes them.
//
// Each usable source becomes one new batch. If the new batches cannot be written, as on a full
// disk, all the sources stay set aside. If the call fails or the process dies, no record is lost
// without a note that lists its file.
absl::StatusOr<Salvaged> Salvage(Journal& journal, std::span<const SalvageSource> sources,
                                 const Loss& loss, const PathFinder& find_paths);

// Salvages all the uncommitted `batches` of a running mount. There must be at least one, and all
// must be sealed. If `everything` is set, no record is kept. After a failure the journal continues
// after the last of `batches`, as it did before.
absl::StatusOr<Salvaged> SalvageBatches(Journal& journal, const Overlay::Batches& batches,
                                        const Loss& loss, bool everything,
                                        const PathFinder& find_paths);

}  // namespace evenfs::client
