#include "server/replication/import_snapshots.h"

#include <ranges>

#include "absl/container/flat_hash_set.h"
#include "common/chunk/packed_message.h"
#include "common/chunk/run_length.h"
#include "common/text/dates.h"
#include "common/text/volume_path.h"
#include "server/auth/confined_marks.h"
#include "server/namespace/guards.h"
#include "server/namespace/place.h"
#include "server/namespace/tree_editor.h"
#include "server/replication/ending.h"
#include "server/replication/import_blocks.h"
#include "server/replication/records.h"
#include "server/snapshots/allowances.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/policies.h"
#include "server/snapshots/pruning.h"
#include "server/snapshots/retention.h"
#include "server/snapshots/shared/records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// How far the source's clock may be ahead of the target's, and how far behind it.
constexpr int64_t kAheadSeconds = 300;
constexpr int64_t kBehindSeconds = 3600;
constexpr size_t kMaxReplications = 1000;
constexpr size_t kSnapshotsChangedInCommit = 1000;

bool IsPlainPath(const std::string& path) {
  const std::vector<std::string> names = SplitPath(path);
  return path.size() <= kMaxSnapshotPathLength && path == "/" + JoinNames(names) &&
         std::ranges::all_of(names, IsValidName);
}

// What the target goes by in judging the source's snapshots.
struct ImportRules {
  static absl::StatusOr<ImportRules> Read(const Metadata& metadata, const Reader& reader,
                                          pb::Replication replication) {
    ImportRules rules{std::move(replication), metadata.volume().id(), metadata.now()};
    ASSIGN_OR_RETURN(rules.catalog, SnapshotCatalog::Of(reader));
    ASSIGN_OR_RETURN(rules.policies, ReadPolicies(reader));
    return rules;
  }

  // Returns null unless the target has this very snapshot.
  const pb::Snapshot* FindSame(const pb::Snapshot& offered) const {
    const pb::Snapshot* own = catalog->Find(offered.name());
    return own != nullptr && IsSameSnapshot(offered, *own, volume) ? own : nullptr;
  }

  int64_t CappedLock(const pb::Snapshot& offered, const std::string& path) const {
    const int64_t longest = MaxLockSeconds(policies, path);
    return std::clamp<int64_t>(offered.locked_until_seconds(), 0,
                               longest == 0 ? 0 : absl::ToUnixSeconds(now.earliest) + longest);
  }

  // Returns the record that a new snapshot would get, without its tree and its directories.
  absl::StatusOr<pb::Snapshot> Admit(const pb::Snapshot& offered) const {
    constexpr size_t kMaxRecordBytes = 16 * kKiB;
    if (!CheckSnapshotName(offered.name()).ok() || offered.name() == kByDateName ||
        !IsPlainPath(offered.path()) || !IsAtOrBelow(offered.path(), replication.source_path()) ||
        offered.seconds() < 0 || offered.ByteSizeLong() > kMaxRecordBytes)
      return absl::FailedPreconditionError(
          "it has a name, a path or a date that the target cannot take; check the source");
    if (const pb::Snapshot* own = FindSame(offered))
      return Error(Code::kAlreadyExists, "the target has it already, as a snapshot of {}; check TO",
                   own->path());
    if (catalog->Find(offered.name()) != nullptr) {
      return absl::AlreadyExistsError(
          "the target has a different snapshot of that name; delete one of the two, or give each "
          "source a volume of its own");
    }
    if (offered.seconds() > absl::ToUnixSeconds(now.latest) + kAheadSeconds) {
      return Error(Code::kFailedPrecondition,
                   "it is dated {}, which at the target is the future; check both clocks",
                   FormatDate(offered.seconds()));
    }
    pb::Snapshot snapshot;
    snapshot.set_name(offered.name());
    snapshot.set_seconds(offered.seconds());
    snapshot.set_path(MovePath(offered.path(), replication.source_path(), replication.path()));
    snapshot.set_locked_until_seconds(CappedLock(offered, snapshot.path()));
    snapshot.set_schedule(offered.schedule());
    snapshot.set_incomplete(offered.incomplete());
    if (offered.has_added_bytes()) snapshot.set_added_bytes(offered.added_bytes());
    pb::SnapshotOrigin& origin = *snapshot.mutable_origin() =
        OriginOf(offered, replication.source_volume());
    origin.set_replication(replication.id());
    origin.set_is_backdated(!replication.is_way_back() &&
                            offered.seconds() < replication.current_seconds() - kBehindSeconds);
    return snapshot;
  }

  // Whether the snapshot is one that this source has had.
  bool IsOfSource(const pb::Snapshot& own) const {
    const pb::SnapshotOrigin& origin = own.origin();
    return own.has_origin() && IsAtOrBelow(own.path(), replication.path()) &&
           (origin.replication() == replication.id() ||
            (origin.volume() == replication.source_volume() &&
             IsAtOrBelow(origin.path(), replication.source_path())));
  }

  pb::Replication replication;
  std::string volume;
  DateRange now;
  SnapshotCatalog::Ptr catalog;
  std::vector<pb::Policy> policies;
};

uint64_t IdOfReplication(const std::string& path, const std::string& volume,
                         const std::string& source_path) {
  return keys::NumberIn(Fingerprint::Of(path + '\0' + volume + '\0' + source_path)
                            .bytes()
                            .substr(0, sizeof(uint64_t))) |
         1;
}

// Only the first run may find that it is the way back, and only into a directory without history.
// Otherwise an intruder at the source could have the source's policies set at the target.
absl::StatusOr<pb::Replication> MakeReplication(const Reader& reader, const std::string& path,
                                                const pb::BeginReplicationRequest& request,
                                                const pb::Exports& exports) {
  ASSIGN_OR_RETURN(const auto others, ReadReplications(reader));
  if (others.size() >= kMaxReplications)
    return Error(Code::kFailedPrecondition,
                 "the target has {} replications; drop some with 'evenfs replicate --forget'",
                 kMaxReplications);
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  const bool has_history =
      std::ranges::any_of(catalog->by_path() | std::views::keys,
                          [&](std::string_view each) { return IsAtOrBelow(each, path); });
  pb::Replication replication;
  replication.set_id(IdOfReplication(path, request.source_volume(), exports.path()));
  replication.set_path(path);
  replication.set_source_volume(request.source_volume());
  replication.set_source_path(exports.path());
  replication.set_lineage(RandomNumber());
  replication.set_made_seconds(SecondsNow());
  replication.set_is_way_back(request.way() == pb::BeginReplicationRequest::DETECT &&
                              exports.is_copy());
  replication.set_makes_live(replication.is_way_back() && !has_history);
  return replication;
}

absl::StatusOr<pb::Replication> StoreReplication(Transaction& transaction, const std::string& path,
                                                 const pb::BeginReplicationRequest& request,
                                                 const pb::Exports& exports) {
  const std::string key =
      keys::Replication(IdOfReplication(path, request.source_volume(), exports.path()));
  ASSIGN_OR_RETURN(const auto stored, transaction.Find<pb::Replication>(key));
  ASSIGN_OR_RETURN(pb::Replication replication,
                   stored ? *stored : MakeReplication(transaction, path, request, exports));
  if (request.way() != pb::BeginReplicationRequest::DETECT) {
    // A copy that is being watched stays so if it is given live directories.
    const bool is_back = request.way() == pb::BeginReplicationRequest::BACK;
    if (!is_back || !stored) replication.set_is_way_back(is_back);
    replication.set_makes_live(is_back);
  }
  if (request.forget_ids()) {
    replication.set_lineage(RandomNumber());
    replication.clear_witness_chunk();
  }
  replication.set_source_label(request.source_label());
  if (request.has_expect_seconds()) replication.set_expect_seconds(request.expect_seconds());
  replication.clear_policies();
  for (const pb::Policy& policy : exports.policies() | std::views::take(kMaxPolicies)) {
    if (!IsPlainPath(policy.path()) || !IsAtOrBelow(policy.path(), exports.path())) continue;
    pb::Policy& carried = *replication.add_policies() = policy;
    carried.DiscardUnknownFields();
    carried.set_path(MovePath(policy.path(), exports.path(), path));
  }
  transaction.Put(key, replication);
  return replication;
}

// Calls `change` with the position and the record of each of the snapshots that still exists.
absl::Status ChangeSnapshots(Metadata& metadata, std::span<const InodeId> roots,
                             const std::function<void(size_t, pb::Snapshot&)>& change) {
  for (size_t first = 0; first < roots.size(); first += kSnapshotsChangedInCommit) {
    RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
      for (size_t i = first; i < std::min(roots.size(), first + kSnapshotsChangedInCommit); ++i) {
        ASSIGN_OR_RETURN(auto snapshot, transaction.Find<pb::Snapshot>(keys::Snapshot(roots[i])));
        if (!snapshot) continue;
        change(i, *snapshot);
        transaction.Put(keys::Snapshot(roots[i]), *snapshot);
      }
      NoteSnapshotChange(transaction);
      return absl::OkStatus();
    }));
  }
  return absl::OkStatus();
}

// A lock that is capped moves on a day at a time, and not in every run.
absl::Status ExtendLocks(Metadata& metadata, const ImportRules& rules, const pb::Exports& exports) {
  constexpr int64_t kStepSeconds = int64_t{24} * 3600;
  std::vector<InodeId> roots;
  std::vector<int64_t> ends;
  for (const pb::Snapshot& offered : exports.snapshots()) {
    const pb::Snapshot* own = rules.FindSame(offered);
    if (own == nullptr || !own->has_origin()) continue;
    const int64_t end = rules.CappedLock(offered, own->path());
    const int64_t least_step = end == offered.locked_until_seconds()
                                   ? 0
                                   : std::min(kStepSeconds, (end - SecondsNow()) / 2);
    if (end <= own->locked_until_seconds() + std::max<int64_t>(least_step, 0)) continue;
    roots.push_back(InodeId{own->root()});
    ends.push_back(end);
  }
  return ChangeSnapshots(metadata, roots, [&](size_t index, pb::Snapshot& snapshot) {
    snapshot.set_locked_until_seconds(std::max(ends[index], snapshot.locked_until_seconds()));
  });
}

// A source that has snapshots of its own, and also those of an earlier source, has taken that one's
// place, as after the way back. The snapshots that it has are now its to prune, and the earlier
// source is forgotten, since it would be overdue for ever.
absl::Status SucceedEarlierSources(Metadata& metadata, const Reader& reader,
                                   const ImportRules& rules, const pb::Exports& exports) {
  const pb::Replication& replication = rules.replication;
  if (replication.is_way_back() || exports.is_copy()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto others, ReadReplications(reader));
  for (const pb::Replication& other : others) {
    if (other.path() != replication.path() || other.id() == replication.id()) continue;
    std::vector<InodeId> roots;
    for (const pb::Snapshot& offered : exports.snapshots()) {
      const pb::Snapshot* own = rules.FindSame(offered);
      if (own != nullptr && own->origin().replication() == other.id())
        roots.push_back(InodeId{own->root()});
    }
    if (roots.empty()) continue;
    RETURN_IF_ERROR(ChangeSnapshots(metadata, roots, [&](size_t, pb::Snapshot& snapshot) {
      snapshot.mutable_origin()->set_replication(replication.id());
    }));
    RETURN_IF_ERROR(ForgetReplication(metadata, other.id()));
  }
  return absl::OkStatus();
}

// A snapshot that the target's policy has pruned would otherwise be copied again in every run.
absl::Status SortOffers(const Reader& reader, const ImportRules& rules, const pb::Exports& exports,
                        pb::BeginReplicationResponse& response) {
  std::vector<pb::Snapshot> all;
  std::vector<ChunkId> present;
  std::vector<uint32_t> admitted;
  for (uint32_t i = 0; const pb::Snapshot& offered : exports.snapshots()) {
    const pb::Snapshot* own = rules.FindSame(offered);
    if (own != nullptr && IsAtOrBelow(own->path(), rules.replication.path())) {
      present.push_back(ChunkId{i});
    } else if (absl::StatusOr<pb::Snapshot> snapshot = rules.Admit(offered); snapshot.ok()) {
      all.push_back(*std::move(snapshot));
      admitted.push_back(i);
    } else {
      pb::BeginReplicationResponse::Refusal& refusal = *response.add_refusals();
      refusal.set_snapshot(i);
      refusal.set_reason(Message(snapshot.status()));
    }
    ++i;
  }
  *response.mutable_present() = EncodeIdRuns(present);
  if (admitted.empty()) return absl::OkStatus();
  // Snapshots of the same second are ordered by their roots, and these stand-ins keep the source's
  // order: they come before all real ones if the target has a later snapshot, and otherwise after.
  const auto stand_in_root = [&](uint32_t i) {
    return !present.empty() && i < Raw(present.back()) ? i + 1 : FirstIdOf(UINT16_MAX) + i;
  };
  for (size_t i = 0; i < admitted.size(); ++i) all[i].set_root(stand_in_root(admitted[i]));
  for (const pb::Snapshot* own : rules.catalog->all()) all.push_back(*own);
  ASSIGN_OR_RETURN(const auto prunable,
                   FindPrunableIn(SnapshotCatalog(std::move(all), 0), reader, rules.now));
  absl::flat_hash_set<uint64_t> unwanted;
  for (const pb::Snapshot& snapshot : prunable) unwanted.insert(snapshot.root());
  for (const uint32_t i : admitted) {
    if (!unwanted.contains(stand_in_root(i))) response.add_wanted(i);
  }
  return absl::OkStatus();
}

// The source's guards still apply, even those of directories that have no counterpart here.
absl::StatusOr<pb::Guards> JoinGuards(const Reader& reader, const pb::Snapshot& snapshot,
                                      const pb::Guards& sent) {
  ASSIGN_OR_RETURN(pb::Guards guards, CurrentGuards(reader, snapshot));
  const auto farthest = static_cast<uint32_t>(std::max(snapshot.ancestors_size() - 2, 0));
  for (const pb::Guards::Directory& guard : sent.directories())
    (*guards.add_directories() = guard).set_distance(std::min(guard.distance(), farthest));
  std::ranges::sort(*guards.mutable_directories(), {}, &pb::Guards::Directory::distance);
  return guards;
}

}  // namespace

absl::Status BeginReplication(const LiveTree& tree, const pb::BeginReplicationRequest& request,
                              pb::BeginReplicationResponse& response) {
  constexpr size_t kMaxLabelBytes = 1024;
  ASSIGN_OR_RETURN(const auto exports, UnpackMessage<pb::Exports>(request.exports()));
  if (!IsPlainPath(exports.path()) || std::cmp_greater(exports.snapshots_size(), kMaxSnapshots) ||
      request.source_volume().size() + request.source_label().size() > kMaxLabelBytes)
    return absl::DataLossError("the source's list of snapshots is malformed");
  ASSIGN_OR_RETURN(const FoundPlace place,
                   FindPlace(*tree.metadata.Snapshot(), Scope{}, request.directory()));
  if (place.inodes.size() > 1 && place.inodes[1] == kSnapshotDirectoryInode)
    return absl::FailedPreconditionError(
        "the target lies among the snapshots; choose a directory outside");
  RETURN_IF_ERROR(MakeDirectories(tree, place.path()).status());
  pb::Replication replication;
  RETURN_IF_ERROR(tree.metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(replication, StoreReplication(transaction, place.path(), request, exports));
    return absl::OkStatus();
  }));
  *response.mutable_replication() = ShownPartOf(replication);
  const std::unique_ptr<Reader> reader = tree.metadata.Snapshot();
  ASSIGN_OR_RETURN(const ImportRules rules,
                   ImportRules::Read(tree.metadata, *reader, std::move(replication)));
  RETURN_IF_ERROR(ExtendLocks(tree.metadata, rules, exports));
  RETURN_IF_ERROR(SucceedEarlierSources(tree.metadata, *reader, rules, exports));
  return SortOffers(*reader, rules, exports, response);
}

absl::Status ImportSnapshot(const LiveTree& tree, const pb::ImportSnapshotRequest& request,
                            pb::ImportSnapshotResponse& response) {
  const pb::Snapshot& offered = request.snapshot();
  const std::unique_ptr<Reader> view = tree.metadata.Snapshot();
  ASSIGN_OR_RETURN(pb::Replication replication, FindReplication(*view, request.replication()));
  ASSIGN_OR_RETURN(ImportRules rules,
                   ImportRules::Read(tree.metadata, *view, std::move(replication)));
  if (rules.FindSame(offered) != nullptr) return absl::OkStatus();
  ASSIGN_OR_RETURN(pb::Snapshot snapshot, rules.Admit(offered));
  RETURN_IF_ERROR(CheckAllowance(*rules.catalog, rules.policies, snapshot, /*lock_seconds=*/0));
  ASSIGN_OR_RETURN(const auto top,
                   FindImportedBlock(*view, rules.replication, offered.tree().hash()));
  response.set_lacks_tree(!top);
  if (!top) return absl::OkStatus();
  ASSIGN_OR_RETURN(*snapshot.mutable_tree(), RefToImportedTop(*view, *top));
  ASSIGN_OR_RETURN(const std::vector<InodeId> inodes, MakeDirectories(tree, snapshot.path()));
  for (const InodeId id : inodes | std::views::reverse) snapshot.add_ancestors(Raw(id));
  snapshot.mutable_origin()->set_kept_until_seconds(request.min_keep_seconds() > 0
                                                        ? absl::ToUnixSeconds(rules.now.latest) +
                                                              request.min_keep_seconds()
                                                        : 0);
  return tree.metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const auto uses, transaction.Get(keys::TreeBlockUses(*top)));
    response.set_lacks_tree(!uses);
    if (!uses) return absl::OkStatus();
    ASSIGN_OR_RETURN(*snapshot.mutable_guards(),
                     JoinGuards(transaction, snapshot, offered.guards()));
    snapshot.set_next_chunk(transaction.counters().next_chunk());
    RETURN_IF_ERROR(AddSharedSnapshot(transaction, snapshot));
    NoteSnapshotChange(transaction);
    if (CountsAsBackup(snapshot))
      RETURN_IF_ERROR(NoteBackup(transaction, snapshot.path(), AsBackup(snapshot)));
    ASSIGN_OR_RETURN(ConfinedMarker marker, ConfinedMarker::Make(transaction, Scope{}));
    RETURN_IF_ERROR(marker.MarkAround(inodes.back()));
    BlockTable table(transaction);
    RETURN_IF_ERROR(ReleaseHeldBlock(transaction, table, request.replication(), *top));
    return table.Flush();
  });
}

absl::Status PruneImported(Metadata& metadata, const pb::PruneImportedRequest& request,
                           pb::PruneImportedResponse& response) {
  ASSIGN_OR_RETURN(const auto exports, UnpackMessage<pb::Exports>(request.exports()));
  const std::unique_ptr<Reader> view = metadata.Snapshot();
  ASSIGN_OR_RETURN(pb::Replication replication, FindReplication(*view, request.replication()));
  ASSIGN_OR_RETURN(const ImportRules rules,
                   ImportRules::Read(metadata, *view, std::move(replication)));
  absl::flat_hash_set<const pb::Snapshot*> shared;
  for (const pb::Snapshot& offered : exports.snapshots()) shared.insert(rules.FindSame(offered));
  std::vector<const pb::Snapshot*> gone;
  bool has_strangers = false;
  bool shares_with_strangers = false;
  for (const pb::Snapshot* own : rules.catalog->all()) {
    if (!own->has_origin() || !IsAtOrBelow(own->path(), rules.replication.path())) continue;
    if (!rules.IsOfSource(*own))
      (shared.contains(own) ? shares_with_strangers : has_strangers) = true;
    if (rules.IsOfSource(*own) && !shared.contains(own)) gone.push_back(own);
  }
  if (exports.snapshots().empty() && (has_strangers || !gone.empty())) {
    response.set_refusal(
        "the source has no snapshots at all; if that is right, delete the target's with 'evenfs "
        "snapshot delete'");
  } else if (has_strangers && !shares_with_strangers && rules.replication.current_seconds() == 0) {
    response.set_refusal(
        "the target's snapshots have come from a different source; check FROM and TO. If they are "
        "right, "
        "run once without --prune, and later runs prune only what comes from this source");
  } else if (metadata.counters().salvaged()) {
    response.set_refusal(
        "the target was salvaged; first run 'evenfs fsck --confirm-salvage' there");
  }
  if (!response.refusal().empty()) return absl::OkStatus();
  std::erase_if(gone, [&](const pb::Snapshot* own) {
    const bool is_locked = IsLocked(*own, rules.now);
    const bool is_new = !is_locked && IsNewArrival(*own, rules.now);
    response.set_locked(response.locked() + (is_locked ? 1 : 0));
    response.set_too_new(response.too_new() + (is_new ? 1 : 0));
    return is_locked || is_new;
  });
  for (size_t first = 0; first < gone.size(); first += kSnapshotsChangedInCommit) {
    RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
      for (const pb::Snapshot* own :
           std::span(gone).subspan(first) | std::views::take(kSnapshotsChangedInCommit)) {
        RETURN_IF_ERROR(DeleteSnapshot(transaction, InodeId{own->root()}));
        response.add_pruned(own->name());
      }
      return absl::OkStatus();
    }));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
