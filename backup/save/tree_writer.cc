#include "backup/save/tree_writer.h"

#include "backup/save/stamp.h"
#include "client/edit/files.h"

namespace evenfs::backup {
namespace {

constexpr std::string_view kPartialPrefix = ".evenfs-partial-";
constexpr size_t kPartialDigits = 16;

absl::StatusOr<Inode*> CreateIn(client::Edit& edit, InodeId directory, Inode inode) {
  ASSIGN_OR_RETURN(const Inode parent, edit.view().Get(directory));
  inode.quota_root = parent.quota_root;
  inode.pool = parent.pool;
  return edit.Create(std::move(inode));
}

absl::Status ReplaceEntry(client::Edit& edit, client::EntryKeyView at,
                          const std::optional<Inode>& before, InodeId after) {
  if (before && before->is_directory()) return ErrnoError(EISDIR);
  return edit.SetEntry(at.first, at.second, before ? before->id : kNoInode, after);
}

}  // namespace

bool TreeWriter::IsPartialName(std::string_view name) {
  return name.starts_with(kPartialPrefix) && name.size() == kPartialPrefix.size() + kPartialDigits;
}

absl::Status TreeWriter::Edit(client::Editor::Decide decide) const {
  return tree_.client().editor().Run(tree_.MakeDeadline(), decide);
}

absl::StatusOr<InodeId> TreeWriter::MakeDirectory(client::EntryKeyView at,
                                                  const Inode& attributes) {
  InodeId id{};
  RETURN_IF_ERROR(Edit([&](client::Edit& edit) {
    ASSIGN_OR_RETURN(const auto before, edit.view().Lookup(at.first, at.second));
    if (before && before->is_directory()) {
      id = before->id;
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(const Inode* directory, CreateIn(edit, at.first, attributes));
    id = directory->id;
    return ReplaceEntry(edit, at, before, id);
  }));
  return id;
}

absl::Status TreeWriter::SetDirectory(InodeId id, const SourceFile& source, bool is_mount_point) {
  return Edit([&](client::Edit& edit) {
    ASSIGN_OR_RETURN(Inode* const directory, edit.Change(id));
    CopyAttributes(source, is_mount_point, *directory);
    return absl::OkStatus();
  });
}

absl::StatusOr<InodeId> TreeWriter::Put(client::EntryKeyView at, const SourceFile& source) {
  InodeId id{};
  RETURN_IF_ERROR(Edit([&](client::Edit& edit) {
    ASSIGN_OR_RETURN(const auto before, edit.view().Lookup(at.first, at.second));
    // Changing a file costs the server less than replacing it, but must not change other names.
    const bool in_place = source.attributes().is_regular() && before && before->is_regular() &&
                          before->link_count == 1;
    ASSIGN_OR_RETURN(Inode* const file, in_place ? edit.Change(before->id)
                                                 : CreateIn(edit, at.first, source.attributes()));
    if (in_place || !source.content().empty()) edit.Replace(*file, source.content());
    CopyAttributes(source, /*is_mount_point=*/false, *file);
    id = file->id;
    return in_place ? absl::OkStatus() : ReplaceEntry(edit, at, before, id);
  }));
  return id;
}

absl::StatusOr<bool> TreeWriter::Link(client::EntryKeyView at, InodeId file) {
  bool possible = false;
  RETURN_IF_ERROR(Edit([&](client::Edit& edit) {
    ASSIGN_OR_RETURN(const auto before, edit.view().Lookup(at.first, at.second));
    ASSIGN_OR_RETURN(const Inode directory, edit.view().Get(at.first));
    ASSIGN_OR_RETURN(const auto linked, edit.view().Find(file));
    possible = linked && linked->link_count > 0 && linked->quota_root == directory.quota_root;
    if (!possible || (before && before->id == file)) return absl::OkStatus();
    return ReplaceEntry(edit, at, before, file);
  }));
  return possible;
}

absl::Status TreeWriter::RemovePartialFiles(InodeId directory) {
  std::vector<std::string> names;
  RETURN_IF_ERROR(tree_.client().View(tree_.MakeDeadline(), [&](const client::TreeView& view) {
    names.clear();
    for (std::string from(kPartialPrefix); from.starts_with(kPartialPrefix);) {
      ASSIGN_OR_RETURN(const client::NameRange range, view.List(directory, from));
      for (const auto& [name, id] : range.entries) {
        if (!IsPartialName(name)) continue;
        ASSIGN_OR_RETURN(const std::optional<Inode> file, view.Find(id));
        // One that has a stamp is the copy of a source with such a name.
        if (file && file->is_regular() && !WasMadeByBackup(*file)) names.push_back(name);
      }
      from = range.next;
    }
    return absl::OkStatus();
  }));
  for (const std::string& name : names) RETURN_IF_ERROR(Remove({directory, name}).status());
  return absl::OkStatus();
}

void TreeWriter::Abandon(const Partial& partial) {
  absl::Status status = Remove({partial.directory, partial.name}).status();
  if (status.ok()) status = tree_.client().Sync(tree_.MakeDeadline());
  LogIfError(status, "a file that is half written stays until the next backup");
}

absl::StatusOr<TreeWriter::Partial> TreeWriter::Begin(InodeId directory) {
  RETURN_IF_ERROR(RemovePartialFiles(directory));
  Partial partial{directory,
                  std::string(kPartialPrefix) + RandomIdentity().substr(0, kPartialDigits)};
  RETURN_IF_ERROR(Edit([&](client::Edit& edit) {
    ASSIGN_OR_RETURN(const Inode* file, CreateIn(edit, directory, {.mode = S_IFREG | S_IRUSR}));
    partial.file = file->id;
    return edit.SetEntry(directory, partial.name, kNoInode, partial.file);
  }));
  return partial;
}

absl::Status TreeWriter::Write(const Partial& partial, uint64_t offset, std::string_view data) {
  return Edit([&](client::Edit& edit) {
    return client::WriteFile(edit, partial.file, {.offset = offset, .bytes = data});
  });
}

absl::Status TreeWriter::Finish(const Partial& partial, const std::string& name, uint64_t size,
                                absl::FunctionRef<void(Inode&)> describe) {
  return Edit([&](client::Edit& edit) {
    ASSIGN_OR_RETURN(const auto written, edit.view().Lookup(partial.directory, partial.name));
    if (!written || written->id != partial.file) return ErrnoError(ESTALE);
    ASSIGN_OR_RETURN(const auto before, edit.view().Lookup(partial.directory, name));
    ASSIGN_OR_RETURN(Inode* const file, edit.Change(partial.file));
    if (file->size != size) edit.Resize(*file, size);
    describe(*file);
    RETURN_IF_ERROR(edit.SetEntry(partial.directory, partial.name, partial.file, kNoInode));
    return ReplaceEntry(edit, {partial.directory, name}, before, partial.file);
  });
}

absl::StatusOr<InodeId> TreeWriter::RemoveUnlessFull(client::EntryKeyView at, uint64_t& files) {
  std::optional<Inode> found;
  RETURN_IF_ERROR(Edit([&](client::Edit& edit) {
    ASSIGN_OR_RETURN(found, edit.view().Lookup(at.first, at.second));
    if (!found || found->entries > 0) return absl::OkStatus();
    return edit.SetEntry(at.first, at.second, found->id, kNoInode);
  }));
  if (found && !found->is_directory()) ++files;
  return found && found->entries > 0 ? found->id : kNoInode;
}

absl::StatusOr<uint64_t> TreeWriter::Remove(client::EntryKeyView at) {
  struct Level {
    InodeId directory{};
    std::deque<std::string> names;
    std::optional<std::string> unread;
    bool emptied_first = false;  // All that was listed in the first of `names` has been removed.
  };
  uint64_t files = 0;
  std::vector<Level> levels = {{at.first, {std::string(at.second)}}};
  while (!levels.empty()) {
    Level& level = levels.back();
    if (!level.names.empty()) {
      ASSIGN_OR_RETURN(const InodeId full,
                       RemoveUnlessFull({level.directory, level.names.front()}, files));
      if (std::exchange(level.emptied_first, full != kNoInode) && full != kNoInode)
        return ErrnoError(ENOTEMPTY);
      if (full == kNoInode) level.names.pop_front();
      if (full != kNoInode) levels.push_back({.directory = full, .unread = ""});
    } else if (const std::optional<std::string> from = std::exchange(level.unread, std::nullopt)) {
      RETURN_IF_ERROR(Edit([&](client::Edit& edit) {
        ASSIGN_OR_RETURN(const client::NameRange range, edit.view().List(level.directory, *from));
        for (const auto& [name, id] : range.entries) level.names.push_back(name);
        if (!range.next.empty()) level.unread = range.next;
        return absl::OkStatus();
      }));
    } else {
      levels.pop_back();
    }
  }
  return files;
}

}  // namespace evenfs::backup
