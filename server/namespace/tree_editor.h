#pragma once

#include <map>
#include <string>

#include "absl/container/flat_hash_set.h"
#include "server/chunks/recipe_editor.h"
#include "server/namespace/links.h"
#include "server/namespace/totals.h"

namespace evenfs::server {

bool IsValidName(std::string_view name);

// Makes one transaction's changes to inodes and directory entries. It derives link counts and
// parents itself. It fails with a ConflictError if a change does not start from what is stored, or
// if the result would not be a tree.
class TreeEditor {
 public:
  TreeEditor(Transaction& transaction, RecipeEditor& recipes, std::string mount)
      : transaction_(transaction), recipes_(recipes), mount_(std::move(mount)) {}

  // Call this at most once for each inode, and before any call of ChangeEntry. Returns the inode's
  // attributes, which stay valid and follow this editor's later changes.
  absl::StatusOr<const pb::Attributes*> ChangeInode(const pb::InodeChange& change,
                                                    const ContentPlan& plan);
  absl::Status ChangeEntry(const pb::EntryChange& change);
  // For a file that is losing its last link. When the file is deleted, in this commit or a later
  // one, it is kept as an orphan of `mount`, outside any quota. Does nothing if `mount` is empty.
  void Spare(InodeId file, std::string mount) { inodes_.at(file).spared_for = std::move(mount); }

  // Checks that the result is a tree, and writes it to the transaction.
  absl::Status Flush();

 private:
  struct Inode {
    pb::InodeRecord record;
    bool deleted = false;
    bool moved = false;
    std::string spared_for;
    Inode* linked_into = nullptr;  // The directory that it was linked into, until Inherit has run.
  };

  absl::StatusOr<Inode*> Load(InodeId id);
  absl::StatusOr<Inode*> Create(const pb::Attributes& attributes);
  absl::Status ChangeContent(pb::InodeRecord& record, const pb::InodeChange& change,
                             const ContentPlan& plan);
  static void Inherit(Inode& inode);
  absl::Status CheckReachesRoot(InodeId directory, absl::flat_hash_set<InodeId>& rooted);
  // Returns the mount that the inode is spared for from this commit on, or an empty string.
  absl::StatusOr<std::string> DecideSparing(Inode& inode) const;
  absl::Status Store(InodeId id, Inode& inode);

  Transaction& transaction_;
  RecipeEditor& recipes_;
  const std::string mount_;
  const Links links_{transaction_};
  // Each inode is subtracted from the totals when it is loaded, and added when it is stored.
  Totals totals_{transaction_};
  std::map<InodeId, Inode> inodes_;
};

}  // namespace evenfs::server
