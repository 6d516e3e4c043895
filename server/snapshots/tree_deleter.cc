#include "server/snapshots/tree_deleter.h"

#include <sys/stat.h>

#include "absl/container/flat_hash_set.h"
#include "server/chunks/recipe_editor.h"
#include "server/namespace/links.h"
#include "server/namespace/totals.h"
#include "server/namespace/tree_walk.h"
#include "server/snapshots/shared/block_table.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr int kEntriesInDeletion = 4096;
constexpr uint64_t kBytesInDeletion = 8 * kMiB;

// Deletes bottom-up, each directory once it is empty, so that what remains is always a tree.
class TreeDeleter {
 public:
  explicit TreeDeleter(Transaction& transaction) : transaction_(transaction) {}

  absl::Status Run(InodeId root) {
    ASSIGN_OR_RETURN(auto top, transaction_.Require<pb::InodeRecord>(keys::Inode(root)));
    path_.push_back({.inode = std::move(top)});
    for (TreeWalk walk(transaction_.base(), root);
         !path_.empty() && removed_ < kEntriesInDeletion &&
         transaction_.bytes() + changed_bytes_ < kBytesInDeletion;) {
      ASSIGN_OR_RETURN(auto step, walk.Next());
      while (path_.size() > (step ? step->depth + 1 : 0)) {
        const TreeWalk::Step emptied = std::move(path_.back());
        path_.pop_back();
        RETURN_IF_ERROR(RemoveEntry(emptied.name, emptied.inode));
      }
      if (!step) break;
      if (S_ISDIR(step->inode.attributes().mode())) {
        path_.push_back(*std::move(step));
      } else if (step->inode.attributes().link_count() == 1) {
        RETURN_IF_ERROR(RemoveEntry(step->name, step->inode));
      } else {
        // Read the file again, because this transaction may have removed another of its links.
        ASSIGN_OR_RETURN(const auto file, transaction_.Require<pb::InodeRecord>(keys::Inode(
                                              InodeId{step->inode.attributes().inode()})));
        RETURN_IF_ERROR(RemoveEntry(step->name, file));
      }
    }
    for (const TreeWalk::Step& left : path_) {
      if (const InodeId id{left.inode.attributes().inode()}; changed_.contains(id))
        transaction_.Put(keys::Inode(id), left.inode);
    }
    RETURN_IF_ERROR(totals_.Flush());
    return chunks_.Flush();
  }

 private:
  // Removes the entry from the last directory in `path_`, and deletes the inode if that was its
  // last link. If `path_` is empty, the inode is the tree's root.
  absl::Status RemoveEntry(const std::string& name, pb::InodeRecord inode) {
    ++removed_;
    const InodeId id{inode.attributes().inode()};
    const bool has_other_links = inode.attributes().link_count() > 1;
    if (path_.empty()) {
      transaction_.Delete(keys::DetachedTree(id));
    } else {
      pb::Attributes& directory = *path_.back().inode.mutable_attributes();
      if (changed_.insert(InodeId{directory.inode()}).second)
        changed_bytes_ += directory.xattrs().size();
      RETURN_IF_ERROR(links_.Remove(directory, name, *inode.mutable_attributes()));
    }
    if (has_other_links) {
      transaction_.Put(keys::Inode(id), inode);
      return absl::OkStatus();
    }
    totals_.Count(inode.attributes(), -1);
    transaction_.Delete(keys::Inode(id));
    return recipes_.Delete(std::move(inode));
  }

  Transaction& transaction_;
  ChunkTable chunks_{transaction_};
  RecipeEditor recipes_{transaction_, chunks_};
  Totals totals_{transaction_};
  const Links links_{transaction_};
  std::vector<TreeWalk::Step> path_;
  int removed_ = 0;
  // The directories that have lost an entry, and the total size of their extended attributes.
  absl::flat_hash_set<InodeId> changed_;
  uint64_t changed_bytes_ = 0;
};

}  // namespace

absl::StatusOr<bool> DeleteDetachedTreeStep(Metadata& metadata, TreeCopyLock& tree_copy_lock) {
  InodeId root = kNoInode;
  bool had_blocks = false;
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    RETURN_IF_ERROR(
        transaction.Scan(keys::kAllDetachedTrees, "", [&](std::string_view key, std::string_view) {
          if (const InodeId id{keys::LastNumber(key)}; id != tree_copy_lock.building()) root = id;
          return root == kNoInode;
        }));
    if (root != kNoInode) return TreeDeleter(transaction).Run(root);
    if (tree_copy_lock.keeps_blocks()) return absl::OkStatus();
    BlockTable blocks(transaction);
    ASSIGN_OR_RETURN(had_blocks, blocks.DeleteUnused());
    return blocks.Flush();
  }));
  return root != kNoInode || had_blocks;
}

}  // namespace evenfs::server
