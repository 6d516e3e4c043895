#include "client/tree/tree_view.h"

#include <cerrno>
#include <climits>

// A batch is applied to the committed tree before it leaves the backlog. Every query here asks the
// backlog first and the committed tree second, so it cannot miss a batch that commits in between.
namespace evenfs::client {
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
    view.first_wait_ = std::min(view.first_wait_, MonotonicNow());
    ASSIGN_OR_RETURN(view.uses_, sources.leases.Await(view.needs_, view.wait_, deadline));
    if (view.uses_.empty()) view.needs_.clear();
    view.renewed_ = deadline.Renewed();
  }
}

const LeaseSet::Use* TreeView::UseLease(InodeId id) const {
  for (const LeaseSet::Use& use : uses_) {
    if (!use.Covers(id, exclusive())) continue;
    AddInode(id, exclusive(), needs_);
    return &use;
  }
  std::optional<LeaseSet::Use> use = sources_.leases.TryUse(id, exclusive());
  if (!use) return nullptr;
  AddInode(id, exclusive(), needs_);
  return &uses_.emplace_back(*std::move(use));
}

absl::Status TreeView::RequestLease(InodeId id, StalenessRisk risk) const {
  using enum LeaseSet::Wait;
  // A kLookup view does not need to hold its earlier leases together with this one.
  if (purpose_ == Purpose::kLookup) {
    needs_.clear();
    wait_ = risk == StalenessRisk::kAbsence ? kUntilStalled : kUntilWithheld;
  }
  if (!IsInSnapshot(id)) AddInode(id, exclusive(), needs_);
  lacking_ = true;
  return absl::UnavailableError("a lease is lacking");
}

absl::StatusOr<CommittedTree::Query> TreeView::QueryFor(InodeId id, StalenessRisk risk) const {
  const Deadline* deadline = &this->deadline();
  if (IsInSnapshot(id)) {
    if (!sources_.leases.IsLive()) return RequestLease(id, risk);
    // Snapshots are created and deleted without a lease, so that they never block a writer. The
    // server must therefore be asked whether the snapshot directory has changed.
    if (ListsSnapshots(id) && !snapshots_floor_) {
      ASSIGN_OR_RETURN(snapshots_floor_, sources_.committed.LastSnapshotChange(*deadline));
    }
    return CommittedTree::Query{ListsSnapshots(id) ? snapshots_floor_.value_or(0) : 0, deadline};
  }
  if (const LeaseSet::Use* use = UseLease(id)) return CommittedTree::Query{use->floor(), deadline};
  const auto withheld =
      purpose_ == Purpose::kLookup ? sources_.leases.FindWithheld(id) : std::nullopt;
  if (!withheld || (risk != StalenessRisk::kHarmless && withheld->asked < first_wait_) ||
      (risk == StalenessRisk::kAbsence && !withheld->stalled)) {
    return RequestLease(id, risk);
  }
  return CommittedTree::Query{withheld->floor, deadline};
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
  if (pending) {
    merged_.erase(id);
    return inode;
  }
  if (exclusive() && sources_.leases.leases_expired()) merged_.insert(id);
  return sources_.committed.Get(id, named, query);
}

absl::StatusOr<Inode> TreeView::Get(InodeId id) const {
  ASSIGN_OR_RETURN(std::optional<Inode> inode, Find(id));
  if (!inode) return ErrnoError(ESTALE);
  return *std::move(inode);
}

absl::StatusOr<std::optional<Inode>> TreeView::Lookup(InodeId directory,
                                                      std::string_view name) const {
  if (name.size() > NAME_MAX) return ErrnoError(ENAMETOOLONG);
  // No mount can create an entry with the snapshot directory's name, so it can be looked up even
  // while another mount holds the root's lease.
  const bool may_be_snapshot_directory =
      directory == sources_.root && name == kSnapshotDirectoryName;
  CommittedTree::Query query{.deadline = &deadline()};
  if (!may_be_snapshot_directory || purpose_ != Purpose::kLookup || HasLease(directory)) {
    ASSIGN_OR_RETURN(query, QueryFor(directory));
  }
  std::optional<InodeId> id = sources_.backlog.Ask(
      [&](const Overlay& overlay) { return overlay.FindEntry(directory, name); });
  std::optional<EntryKeyView> named;
  if (!id) {
    ASSIGN_OR_RETURN(id, sources_.committed.Lookup(directory, name, query));
    named.emplace(directory, name);
  }
  if (*id != kNoInode) return Find(*id, named);
  if (may_be_snapshot_directory) return Find(kSnapshotDirectoryInode);
  if (directory == kSnapshotDirectoryInode && name == kByDateName) return Find(kByDateInode);
  RETURN_IF_ERROR(QueryFor(directory, StalenessRisk::kAbsence).status());
  return std::nullopt;
}

absl::StatusOr<NameRange> TreeView::List(InodeId directory, std::string_view from) const {
  ASSIGN_OR_RETURN(const CommittedTree::Query query, QueryFor(directory, StalenessRisk::kListing));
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

}  // namespace evenfs::client
