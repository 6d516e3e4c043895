#pragma once

#include <map>
#include <string>

#include "absl/container/flat_hash_set.h"
#include "server/chunks/recipe_editor.h"
#include "server/namespace/totals.h"

namespace evenfs::server {

bool IsValidName(std::string_view name);

// One transaction's changes to inodes and names. It derives link counts and parents itself, and
// fails with FailedPrecondition if a change does not start from what is stored, or would leave
// anything but a tree.
class TreeEditor {
 public:
  TreeEditor(Transaction& transaction, RecipeEditor& recipes, std::string mount)
      : transaction_(transaction), recipes_(recipes), mount_(std::move(mount)) {}

  // All inodes come before any entry, and each comes once.
  // Returns the attributes as they are now.
  absl::StatusOr<const pb::Attributes*> ChangeInode(const pb::InodeChange& change,
                                                    const ContentPlan& plan);
  absl::Status ChangeEntry(const pb::EntryChange& change);

  // Checks the outcome, and puts it into the transaction.
  absl::Status Flush();

 private:
  struct Inode {
    pb::InodeRecord record;
    bool deleted = false;
    bool moved = false;
    Inode* named_in = nullptr;  // Until it has inherited from that.
  };

  absl::StatusOr<Inode*> Load(InodeId id);
  absl::StatusOr<Inode*> Create(const pb::Attributes& attributes);
  absl::Status ChangeContent(pb::InodeRecord& record, const pb::InodeChange& change,
                             const ContentPlan& plan);
  // Counts a name in, or with -1 out.
  absl::Status CountName(Inode& directory, std::string_view name, InodeId id, int sign);
  static void Inherit(Inode& inode);
  absl::Status CheckReachesRoot(InodeId directory, absl::flat_hash_set<InodeId>& rooted);
  absl::Status Store(InodeId id, Inode& inode);

  Transaction& transaction_;
  RecipeEditor& recipes_;
  const std::string mount_;
  // Each inode is counted out when it is loaded, and in when it is stored.
  Totals totals_{transaction_};
  std::map<InodeId, Inode> inodes_;
};

}  // namespace evenfs::server
