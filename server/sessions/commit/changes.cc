#include "server/sessions/commit/changes.h"

#include <sys/stat.h>

#include "server/namespace/tree_editor.h"
#include "server/sessions/commit/orphans.h"

namespace evenfs::server {
namespace {

// Compares what the mount sent with what was stored. A mount sees its root as its own parent, so
// that difference is ignored.
bool IsSameDirectory(const pb::Attributes& sent, const pb::Attributes& stored) {
  const auto fields = [](const pb::Attributes& each) {
    return std::tuple(each.entries(), each.subdirectories(), each.mode(), each.uid(), each.gid(),
                      each.quota_root(), BindingOf(each), std::string_view(each.xattrs()));
  };
  return fields(sent) == fields(stored) &&
         (sent.parent() == stored.parent() || sent.parent() == sent.inode());
}

}  // namespace

Leases LeasesFor(const pb::CommitRequest& changes) {
  Leases leases;
  for (const auto& inode : changes.inodes())
    AddInode(InodeId{inode.change().attributes().inode()}, /*exclusive=*/true, leases);
  for (const pb::EntryChange& entry : changes.entries()) {
    for (const uint64_t id : {entry.directory(), entry.old_inode(), entry.new_inode()}) {
      if (id != 0) AddInode(InodeId{id}, /*exclusive=*/true, leases);
    }
  }
  return leases;
}

absl::Status ApplyChanges(Transaction& transaction, const pb::CommitRequest& changes,
                          std::span<const ChunkTable::Chunk> chunks, ChunkTable& table,
                          const std::string& mount, pb::CommitResponse& response) {
  RecipeEditor recipes(transaction, table);
  TreeEditor tree(transaction, recipes, mount);
  OrphanPolicy orphan_policy(transaction.base(), mount);
  std::vector<std::pair<const pb::Attributes*, const pb::Attributes*>> directories;
  for (const auto& inode : changes.inodes()) {
    const pb::InodeChange& change = inode.change();
    ASSIGN_OR_RETURN(const ContentPlan plan, ContentPlan::Make(transaction.base(), inode, chunks));
    ASSIGN_OR_RETURN(const pb::Attributes* changed, tree.ChangeInode(change, plan));
    if (changed->data_bytes() != change.attributes().data_bytes())
      (*response.mutable_data_bytes())[changed->inode()] = changed->data_bytes();
    if (S_ISDIR(changed->mode())) {
      if (!change.deleted()) directories.emplace_back(&change.attributes(), changed);
    } else if ((change.deleted() || change.attributes().link_count() == 0) &&
               changed->link_count() > 0) {
      ASSIGN_OR_RETURN(std::string spared_for,
                       orphan_policy.FindMountToSpareFor(InodeId{changed->inode()}));
      tree.Spare(InodeId{changed->inode()}, std::move(spared_for));
    }
  }
  for (const auto& entry : changes.entries()) RETURN_IF_ERROR(tree.ChangeEntry(entry));
  RETURN_IF_ERROR(tree.Flush());
  for (const auto& [sent, stored] : directories) {
    if (!IsSameDirectory(*sent, *stored)) response.add_altered(stored->inode());
  }
  return table.Flush();
}

}  // namespace evenfs::server
