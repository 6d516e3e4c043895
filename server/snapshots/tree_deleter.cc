#include "server/snapshots/demolition.h"

#include <sys/stat.h>

#include "absl/container/flat_hash_set.h"
#include "server/chunks/recipe_editor.h"
#include "server/namespace/totals.h"
#include "server/namespace/tree_walk.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr int kNamesInDemolition = 4096;
constexpr uint64_t kBytesInDemolition = 8 * kMiB;

// Each directory goes once it is empty, so what is left is always a tree.
class Demolition {
 public:
  explicit Demolition(Transaction& transaction) : transaction_(transaction) {}

  absl::Status Run(InodeId root) {
    ASSIGN_OR_RETURN(auto top, transaction_.Require<pb::InodeRecord>(keys::Inode(root)));
    path_.push_back({.inode = std::move(top)});
    for (TreeWalk walk(transaction_.base(), root);
         !path_.empty() && removed_ < kNamesInDemolition &&
         transaction_.bytes() + changed_bytes_ < kBytesInDemolition;) {
      ASSIGN_OR_RETURN(auto step, walk.Next());
      while (path_.size() > (step ? step->depth + 1 : 0)) {
        const TreeWalk::Step emptied = std::move(path_.back());
        path_.pop_back();
        RETURN_IF_ERROR(RemoveName(emptied.name, emptied.inode));
      }
      if (!step) break;
      if (S_ISDIR(step->inode.attributes().mode())) {
        path_.push_back(*std::move(step));
      } else if (step->inode.attributes().names() == 1) {
        RETURN_IF_ERROR(RemoveName(step->name, step->inode));
      } else {
        // It may just have lost another.
        ASSIGN_OR_RETURN(const auto file, transaction_.Require<pb::InodeRecord>(keys::Inode(
                                              InodeId{step->inode.attributes().inode()})));
        RETURN_IF_ERROR(RemoveName(step->name, file));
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
  // From the last directory of the path.
  absl::Status RemoveName(const std::string& name, pb::InodeRecord inode) {
    ++removed_;
    const InodeId id{inode.attributes().inode()};
    if (path_.empty()) {
      transaction_.Delete(keys::LooseTree(id));
    } else {
      pb::Attributes& directory = *path_.back().inode.mutable_attributes();
      if (changed_.insert(InodeId{directory.inode()}).second)
        changed_bytes_ += directory.xattrs().size();
      directory.set_entries(directory.entries() - 1);
      if (S_ISDIR(inode.attributes().mode()))
        directory.set_subdirectories(directory.subdirectories() - 1);
      transaction_.Delete(keys::Entry(InodeId{directory.inode()}, name));
      transaction_.Delete(keys::Parent(id, InodeId{directory.inode()}, name));
    }
    if (inode.attributes().names() > 1) {
      inode.mutable_attributes()->set_names(inode.attributes().names() - 1);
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
  std::vector<TreeWalk::Step> path_;
  int removed_ = 0;
  // The directories that have lost a name, and the size of their extended attributes.
  absl::flat_hash_set<InodeId> changed_;
  uint64_t changed_bytes_ = 0;
};

}  // namespace

absl::StatusOr<bool> DemolishOnce(Core& core) {
  InodeId root = kNoInode;
  RETURN_IF_ERROR(core.metadata.Commit([&](Transaction& transaction) {
    RETURN_IF_ERROR(
        transaction.Scan(keys::kAllLooseTrees, "", [&](std::string_view key, std::string_view) {
          if (const InodeId id{keys::LastNumber(key)}; id != core.workshop.building()) root = id;
          return root == kNoInode;
        }));
    return root == kNoInode ? absl::OkStatus() : Demolition(transaction).Run(root);
  }));
  return root != kNoInode;
}

}  // namespace evenfs::server
