#pragma once

#include "common/chunk/page.h"
#include "server/chunks/content_plan.h"

namespace evenfs::server {

// Makes one transaction's changes to the pages of files.
//
// Deleting or truncating a huge file must not make a huge commit. So a transaction releases a
// limited number of pages, and leaves the rest in the trash for later transactions. A
// PendingTruncation hides those pages from readers in the meantime. A file may be truncated or
// deleted at most once in a transaction, and only before anything is written to it.
class RecipeEditor {
 public:
  RecipeEditor(Transaction& transaction, ChunkTable& chunks)
      : transaction_(transaction), chunks_(chunks) {}

  // `inode` must already have its new generation, but still its old size.
  absl::Status Truncate(pb::InodeRecord& inode, uint64_t size);
  absl::Status Delete(pb::InodeRecord inode);

  // `kept_size` is the length of the old content that remains after any truncation.
  absl::Status Write(pb::InodeRecord& inode, uint64_t kept_size, const ContentPlan& plan);

  // The file must not have this page yet.
  absl::Status AddPage(pb::InodeRecord& inode, uint64_t number, const Slices& slices) {
    return EditPage(inode, number, false, [&](const Slices&) { return slices; });
  }

  // Whether the file has a single page, and the plan would give an empty file that very page.
  absl::StatusOr<bool> WouldRecreate(const pb::InodeRecord& inode, const ContentPlan& plan) const;

  // Adds a reference to a page, for a tree block. If the store no longer has the page, it is copied
  // from `earlier`. Its chunks must have been pinned since then.
  absl::Status Reference(const pb::PageLink& link, const Reader& earlier);
  absl::Status Release(const pb::PageLink& link) {
    pb::Attributes none;
    return Unlink(none, link);
  }
  // Whether this transaction has released as much as it should.
  bool is_spent() const { return effort_left_ <= 0; }

  // Releases as many pages from the trash as one transaction may. Returns whether the trash held
  // anything.
  absl::StatusOr<bool> EmptyTrash();

 private:
  // Releases the pages that the truncation covers, and moves its first page past them. Returns
  // false if the transaction's budget ran out first.
  absl::StatusOr<bool> Advance(pb::Attributes& inode, pb::PendingTruncation& truncation);
  absl::Status AdvanceDeleted(InodeId inode, pb::PendingTruncation truncation);
  absl::Status AdvanceLive(pb::InodeRecord& inode);

  // Replaces a page's slices with the result of calling `edit` on them.
  absl::Status EditPage(pb::InodeRecord& inode, uint64_t number, bool may_exist,
                        const std::function<Slices(const Slices&)>& edit);
  absl::StatusOr<pb::PageLink> Link(pb::Attributes& inode, const Slices& slices);
  absl::Status Unlink(pb::Attributes& inode, const pb::PageLink& link);

  Transaction& transaction_;
  ChunkTable& chunks_;
  int64_t effort_left_ = 1 << 16;  // The budget, in pages examined and slices released.
};

}  // namespace evenfs::server
