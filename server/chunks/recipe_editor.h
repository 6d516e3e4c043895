#pragma once

#include "common/chunk/page.h"
#include "server/chunks/content_plan.h"

namespace evenfs::server {

// One transaction's changes to the pages of files.
//
// Dropping a huge file must not make a huge commit. So a transaction releases only so many pages,
// and leaves the rest in the trash, hidden by a PendingCut, for later ones. A file is truncated or
// deleted at most once in a transaction, before anything is written to it.
class RecipeEditor {
 public:
  RecipeEditor(Transaction& transaction, ChunkTable& chunks)
      : transaction_(transaction), chunks_(chunks) {}

  // `inode` has its new generation already, and its old size.
  absl::Status Truncate(pb::InodeRecord& inode, uint64_t size);
  absl::Status Delete(pb::InodeRecord inode);

  // `kept_size` is what is left of the old content.
  absl::Status Write(pb::InodeRecord& inode, uint64_t kept_size, const ContentPlan& plan);

  // For a page that the file does not have yet.
  absl::Status AddPage(pb::InodeRecord& inode, uint64_t number, const Slices& slices) {
    return EditPage(inode, number, false, [&](const Slices&) { return slices; });
  }

  // Releases as much of the trash as a transaction may. Says whether there was any.
  absl::StatusOr<bool> EmptyTrash();

 private:
  // Moves the cut past the pages that it releases. Says whether it got to the end.
  absl::StatusOr<bool> Advance(pb::Attributes& inode, pb::PendingCut& cut);
  absl::Status AdvanceDeleted(InodeId inode, pb::PendingCut cut);
  absl::Status AdvanceLive(pb::InodeRecord& inode);

  // Replaces a page by what `edit` makes of its slices.
  absl::Status EditPage(pb::InodeRecord& inode, uint64_t number, bool may_exist,
                        const std::function<Slices(const Slices&)>& edit);
  absl::StatusOr<pb::PageLink> Link(pb::Attributes& inode, const Slices& slices);
  absl::Status Unlink(pb::Attributes& inode, const pb::PageLink& link);

  Transaction& transaction_;
  ChunkTable& chunks_;
  int64_t effort_left_ = 1 << 16;  // In pages looked at and slices released.
};

}  // namespace evenfs::server
