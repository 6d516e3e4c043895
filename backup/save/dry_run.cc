#include "backup/save/dry_run.h"

#include "backup/save/tree_writer.h"

namespace evenfs::backup {

absl::StatusOr<InodeId> DryRun::MakeDirectory(DirectoryPair& parent, const std::string& name,
                                              const SourceFile& /*source*/) {
  const std::string path = JoinPath(parent.path, name);
  if (parent.stored != kNoInode) {
    ASSIGN_OR_RETURN(const std::optional<Inode> replaced, tree_.Lookup(parent.stored, name));
    if (replaced) RETURN_IF_ERROR(list_(Action::kDelete, path));
  }
  RETURN_IF_ERROR(list_(Action::kAdd, JoinPath(path, "")));
  return kNoInode;
}

absl::Status DryRun::Add(Change change) {
  if (change.kind == Change::Kind::kFinishDirectory) return absl::OkStatus();
  if (change.stored && change.stored->is_directory()) {
    RETURN_IF_ERROR(list_(Action::kDelete, JoinPath(change.path(), "")));
    RETURN_IF_ERROR(tree_.Walk(change.stored->id, [&](auto /*path*/, const Inode& inode) {
      if (!inode.is_directory()) ++counts_.deleted_files;
      return absl::OkStatus();
    }));
  } else if (change.kind == Change::Kind::kRemove && !TreeWriter::IsPartialName(change.name)) {
    ++counts_.deleted_files;
    return list_(Action::kDelete, change.path());
  }
  if (change.kind == Change::Kind::kRemove) return absl::OkStatus();
  if (change.unchanged) {
    ++counts_.unchanged_files;
    return absl::OkStatus();
  }
  ++(change.stored ? counts_.changed_files : counts_.new_files);
  if (S_ISREG(change.status.st_mode)) counts_.read_bytes += change.status.st_size;
  return list_(change.stored ? Action::kChange : Action::kAdd, change.path());
}

}  // namespace evenfs::backup
