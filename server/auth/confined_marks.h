// A confined mount may get no bytes of other scopes' chunks, except those that its own files have.
// On a plain volume a node cuts those out of their frames. On an encrypted volume no node can, so
// every chunk of another scope that a confined directory holds must be stored alone.
//
// A commit that may bring such a chunk into a confined directory marks the directory. The repack
// job (server/maintenance/jobs/repack.cc) then looks through the directory and its snapshots, has a
// key holder store those chunks alone, and deletes the mark. Until then they are withheld.
#pragma once

#include <set>

#include "absl/container/flat_hash_set.h"
#include "proto/mount.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Returns the scopes of the volume's confined tokens, or none unless the volume is encrypted and
// has frames.
absl::StatusOr<std::set<Scope>> ListScopesToMark(const Reader& reader);

// Marks confined directories within one transaction.
class ConfinedMarker {
 public:
  // The directory of `writer` itself is not marked, since the new chunks are of its scope.
  static absl::StatusOr<ConfinedMarker> Make(Transaction& transaction, Scope writer);

  // Marks the confined directories that are, or that enclose, `directory`.
  absl::Status MarkAround(InodeId directory);
  // Marks those into which a batch has linked or written. Call it after applying the batch.
  absl::Status MarkChanges(const pb::CommitRequest& changes);
  bool has_marked() const { return has_marked_; }

 private:
  ConfinedMarker(Transaction& transaction, std::set<Scope> scopes)
      : transaction_(transaction), scopes_(std::move(scopes)) {}

  Transaction& transaction_;
  const std::set<Scope> scopes_;
  absl::flat_hash_set<InodeId> visited_;
  bool has_marked_ = false;
};

// A snapshot of `directory` that was built from `view` may have chunks that were withheld then, and
// that the repack job has not seen since. If so, this marks the confined directories around it.
absl::Status MarkForSnapshot(Transaction& transaction, const Reader& view, InodeId directory);

// Marks one confined directory. Returns false, and does nothing, if the volume needs no marks.
absl::StatusOr<bool> MarkConfined(Transaction& transaction, Scope scope);

}  // namespace evenfs::server
