#include "client/tree/tree_view.h"

#include <cerrno>
#include <climits>

// A batch is applied to the committed tree before it leaves the backlog. So each question goes to
// the backlog first, and no change can slip between the two.
namespace evenfs::fuse {
namespace {

constexpr size_t kPendingNamesInRange = 1024;

// Whether a range that ends at `a` ends before one that ends at `b`.
bool EndsBefore(const std::string& a, const std::string& b) {
  return !a.empty() && (b.empty() || a < b);
}

}  // namespace

absl::Status TreeView::Run(const Sources& sources, Purpose purpose, const Deadline& deadline,
                           Work work) {
  TreeView view(sources, purpose, deadline);
  while (true) {
    absl::Status status = work(view);
    if (status.ok() || !std::exchange(view.lacking_, false)) return status;
    view.uses_.clear();
    ASSIGN_OR_RETURN(view.uses_, sources.leases.Await(view.needs_, deadline));
  }
}

const LeaseSet::Use* TreeView::UseLease(InodeId id) const {
  const LeaseSet::Need need = NeedFor(id);
  for (const LeaseSet::Use& use : uses_) {
    if (use.Covers(need)) return &use;
  }
  std::optional<LeaseSet::Use> use = sources_.leases.TryUse(need);
  if (!use) return nullptr;
  needs_.push_back(need);
  return &uses_.emplace_back(*std::move(use));
}

absl::Status TreeView::Lack(InodeId id) const {
  needs_.push_back(NeedFor(id));
  lacking_ = true;
  return absl::UnavailableError("a lease is lacking");
}

absl::StatusOr<CommittedTree::Query> TreeView::QueryFor(InodeId id) const {
  const LeaseSet::Use* use = UseLease(id);
  if (use == nullptr) return Lack(id);
  if (!IsFrozen(id)) return CommittedTree::Query{use->floor(), &deadline_};
  if (id != kShelfInode) return CommittedTree::Query{0, &deadline_};
  // Snapshots come and go under no lease, so that they hold up no writer.
  if (!shelf_floor_) {
    ASSIGN_OR_RETURN(shelf_floor_, sources_.committed.LastChangeOfShelf(deadline_));
  }
  return CommittedTree::Query{*shelf_floor_, &deadline_};
}

uint64_t TreeView::floor() const {
  uint64_t highest = 0;
  for (const LeaseSet::Use& use : uses_) highest = std::max(highest, use.floor());
  return highest;
}

absl::StatusOr<std::optional<Inode>> TreeView::Find(InodeId id,
                                                    std::optional<EntryKeyView> named) const {
  ASSIGN_OR_RETURN(const CommittedTree::Query query, QueryFor(id));
  std::optional<Inode> inode;
  const bool pending = sources_.backlog.Ask([&](const Overlay& overlay) {
    const InodeDelta* delta = overlay.FindInode(id);
    if (delta != nullptr && !delta->deleted) inode = delta->inode;
    return delta != nullptr;
  });
  if (pending) return inode;
  return sources_.committed.Get(id, named, query);
}

absl::StatusOr<Inode> TreeView::Get(InodeId id) const {
  ASSIGN_OR_RETURN(std::optional<Inode> inode, Find(id));
  if (!inode) return Refusal(ESTALE);
  return *std::move(inode);
}

absl::StatusOr<std::optional<Inode>> TreeView::Lookup(InodeId directory,
                                                      std::string_view name) const {
  if (name.size() > NAME_MAX) return Refusal(ENAMETOOLONG);
  ASSIGN_OR_RETURN(const CommittedTree::Query query, QueryFor(directory));
  std::optional<InodeId> id = sources_.backlog.Ask(
      [&](const Overlay& overlay) { return overlay.FindEntry(directory, name); });
  std::optional<EntryKeyView> named;
  if (!id) {
    ASSIGN_OR_RETURN(id, sources_.committed.Lookup(directory, name, query));
    named.emplace(directory, name);
  }
  if (*id == kNoInode && directory == sources_.root && name == kShelfName) return Find(kShelfInode);
  if (*id == kNoInode) return std::nullopt;
  return Find(*id, named);
}

absl::StatusOr<NameRange> TreeView::List(InodeId directory, std::string_view from) const {
  ASSIGN_OR_RETURN(const CommittedTree::Query query, QueryFor(directory));
  const Overlay::Names pending = sources_.backlog.Ask(
      [&](const Overlay& overlay) { return overlay.List(directory, from, kPendingNamesInRange); });
  NameRange range;
  if (!pending.whole) {
    ASSIGN_OR_RETURN(range, sources_.committed.List(directory, from, query));
  }
  for (const auto& [name, id] : pending.entries) {
    if (id == kNoInode) {
      range.entries.erase(name);
    } else {
      range.entries[name] = id;
    }
  }
  if (EndsBefore(pending.next, range.next)) range.next = pending.next;
  if (!range.next.empty()) {
    range.entries.erase(range.entries.lower_bound(range.next), range.entries.end());
  }
  return range;
}

}  // namespace evenfs::fuse
