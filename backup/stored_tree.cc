#include "backup/stored_tree.h"

#include "proto/backup.pb.h"

namespace evenfs::backup {

using client::TreeView;

StoredTree::Cursor::Cursor(const StoredTree& tree, InodeId directory)
    : tree_(&tree), directory_(directory) {
  if (directory != kNoInode) unread_.emplace();
}

absl::StatusOr<const StoredTree::Entry*> StoredTree::Cursor::Peek() {
  while (ahead_.empty() && unread_) {
    ASSIGN_OR_RETURN(const client::NameRange range, tree_->List(directory_, *unread_));
    for (const auto& [name, id] : range.entries) {
      ASSIGN_OR_RETURN(auto inode, tree_->Find(id, client::EntryKeyView(directory_, name)));
      if (!inode && IsInSnapshot(id)) return absl::NotFoundError("its snapshot has been deleted");
      if (inode) ahead_.push_back({name, *std::move(inode)});
    }
    unread_ = range.next.empty() ? std::nullopt : std::optional(range.next);
  }
  return ahead_.empty() ? nullptr : &ahead_.front();
}

StoredTree::Entry StoredTree::Cursor::Take() {
  Entry entry = std::move(ahead_.front());
  ahead_.pop_front();
  return entry;
}

absl::StatusOr<StoredTree> StoredTree::Open(client::Client& client, InodeId near,
                                            std::function<bool()> cancelled) {
  StoredTree tree(client, std::move(cancelled));
  if (IsInSnapshot(near)) return tree;
  RETURN_IF_ERROR(tree.FindBusyUnits());
  if (!tree.busy_.contains(kWholeVolume)) return tree;
  // Asking for any lease makes that mount keep only the units that it has changed.
  RETURN_IF_ERROR(tree.Find(near).status());
  RETURN_IF_ERROR(tree.FindBusyUnits());
  return tree;
}

absl::Status StoredTree::FindBusyUnits() {
  pb::ListBusyUnitsRequest request;
  *request.mutable_session() = client_->session();
  const auto response = client_->server().CallWithRetry(request, MakeDeadline());
  busy_ = {kWholeVolume};
  if (absl::IsUnimplemented(response.status())) return absl::OkStatus();  // An older server.
  RETURN_IF_ERROR(response.status());
  busy_.clear();
  for (const uint64_t unit : response->units()) busy_.insert(LeaseUnit{unit});
  return absl::OkStatus();
}

bool StoredTree::NeedsLease(InodeId id) const {
  return !busy_.empty() && !IsInSnapshot(id) &&
         (busy_.contains(UnitOf(id)) || busy_.contains(kWholeVolume));
}

absl::StatusOr<std::optional<Inode>> StoredTree::Find(
    InodeId id, std::optional<client::EntryKeyView> named) const {
  const Deadline deadline = MakeDeadline();
  if (!NeedsLease(id)) return client_->committed().Get(id, named, {.deadline = &deadline});
  absl::StatusOr<std::optional<Inode>> inode;
  RETURN_IF_ERROR(client_->View(deadline, [&](const TreeView& view) {
    return (inode = named ? view.Lookup(named->first, named->second) : view.Find(id)).status();
  }));
  return inode;
}

absl::StatusOr<client::NameRange> StoredTree::List(InodeId directory,
                                                   const std::string& from) const {
  const Deadline deadline = MakeDeadline();
  if (!NeedsLease(directory))
    return client_->committed().List(directory, from, {.deadline = &deadline});
  absl::StatusOr<client::NameRange> range;
  RETURN_IF_ERROR(client_->View(deadline, [&](const TreeView& view) {
    return (range = view.List(directory, from)).status();
  }));
  return range;
}

absl::StatusOr<std::optional<Inode>> StoredTree::Lookup(InodeId directory,
                                                        const std::string& name) const {
  const Deadline deadline = MakeDeadline();
  absl::StatusOr<std::optional<Inode>> inode;
  if (NeedsLease(directory)) {
    RETURN_IF_ERROR(client_->View(deadline, [&](const TreeView& view) {
      return (inode = view.Lookup(directory, name)).status();
    }));
    return inode;
  }
  ASSIGN_OR_RETURN(const InodeId id,
                   client_->committed().Lookup(directory, name, {.deadline = &deadline}));
  if (id != kNoInode) return Find(id, client::EntryKeyView(directory, name));
  if (directory == client_->root() && name == kSnapshotDirectoryName)
    return Find(kSnapshotDirectoryInode);
  if (directory == kSnapshotDirectoryInode && name == kByDateName) return Find(kByDateInode);
  return std::nullopt;
}

absl::StatusOr<std::optional<Inode>> StoredTree::Resolve(const Location& location) const {
  ASSIGN_OR_RETURN(std::optional<Inode> inode, Find(location.base));
  for (const std::string& name : location.names) {
    if (!inode) break;
    if (!inode->is_directory())
      return Error(Code::kFailedPrecondition, "a part of {} is not a directory", location.shown);
    ASSIGN_OR_RETURN(inode, Lookup(inode->id, name));
    if (inode && IsByDate(inode->id) && !inode->is_directory()) {
      ASSIGN_OR_RETURN(inode, Lookup(kSnapshotDirectoryInode, Path(inode->link_target).filename()));
    }
  }
  return inode;
}

absl::StatusOr<std::vector<std::string>> StoredTree::NamesWithPrefix(
    InodeId directory, std::string_view prefix) const {
  std::vector<std::string> names;
  // The first range is about to be needed anyway, and nearly always reaches past the prefix.
  for (std::string from;;) {
    ASSIGN_OR_RETURN(const client::NameRange range, List(directory, from));
    for (auto it = range.entries.lower_bound(std::string(prefix));
         it != range.entries.end() && it->first.starts_with(prefix); ++it)
      names.push_back(it->first);
    from = std::max(range.next, std::string(prefix));
    if (range.next.empty() || !from.starts_with(prefix)) return names;
  }
}

absl::Status StoredTree::Walk(InodeId directory, const Visit& visit) const {
  std::vector<Cursor> open = {Cursor(*this, directory)};
  std::vector<std::string> path;
  while (!open.empty()) {
    ASSIGN_OR_RETURN(const Entry* next, open.back().Peek());
    if (next == nullptr) {
      open.pop_back();
      continue;
    }
    Entry entry = open.back().Take();
    path.resize(open.size());
    path.back() = std::move(entry.name);
    RETURN_IF_ERROR(visit(path, entry.inode));
    if (entry.inode.is_directory()) open.emplace_back(*this, entry.inode.id);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::backup
