#include "server/replication/ending.h"

#include <ranges>

#include "common/text/volume_path.h"
#include "server/namespace/place.h"
#include "server/replication/chunk_map.h"
#include "server/replication/import_blocks.h"
#include "server/replication/records.h"
#include "server/snapshots/policies.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Returns the latest complete snapshot, or else the latest.
const pb::Snapshot& LatestAmong(const SnapshotCatalog::List& snapshots) {
  const auto latest_first = snapshots | std::views::reverse;
  const auto complete = std::ranges::find(latest_first, false, &pb::Snapshot::incomplete);
  return complete == latest_first.end() ? *snapshots.back() : **complete;
}

absl::StatusOr<std::vector<pb::Replication>> FindReplicationsInto(const Reader& reader,
                                                                  const std::string& path) {
  ASSIGN_OR_RETURN(auto replications, ReadReplications(reader));
  std::erase_if(replications, [&](const pb::Replication& each) { return each.path() != path; });
  return replications;
}

absl::Status NoteOutcome(Transaction& transaction, uint64_t id,
                         const pb::EndReplicationRequest& request) {
  constexpr size_t kMaxProblemBytes = 1024;
  ASSIGN_OR_RETURN(pb::Replication replication, FindReplication(transaction, id));
  replication.set_problem(request.problem().substr(0, kMaxProblemBytes));
  if (request.replication() != 0) replication.set_pending_snapshots(request.pending_snapshots());
  if (request.replication() != 0 && request.problem().empty()) {
    replication.set_current_seconds(SecondsNow() - static_cast<int64_t>(request.run_ms() / 1000));
    ASSIGN_OR_RETURN(*replication.mutable_swept_key(),
                     ChunkMap::Sweep(transaction, replication.swept_key()));
  }
  transaction.Put(keys::Replication(id), replication);
  return absl::OkStatus();
}

}  // namespace

absl::Status MakeLive(const LiveTree& tree, Pins& pins, TreeCopyLock& tree_copy_lock,
                      uint64_t replication, pb::MakeLiveResponse& response) {
  ASSIGN_OR_RETURN(const pb::Replication record,
                   FindReplication(*tree.metadata.Snapshot(), replication));
  if (!record.makes_live()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(*tree.metadata.Snapshot()));
  // In this order a directory is filled from its own snapshots before those of any above it.
  for (const auto& [path, snapshots] : catalog->by_path() | std::views::reverse) {
    if (!IsAtOrBelow(path, record.path())) continue;
    const absl::StatusOr<bool> filled =
        FillDirectory(tree, pins, tree_copy_lock, LatestAmong(snapshots));
    RETURN_IF_ERROR(Annotate(filled.status(), path));
    if (*filled) response.add_directories(std::string(path));
  }
  return tree.metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(pb::Replication current, FindReplication(transaction, replication));
    ASSIGN_OR_RETURN(const auto existing, ReadPolicies(transaction));
    for (const pb::Policy& policy : current.policies()) {
      ASSIGN_OR_RETURN(const auto taken, transaction.Get(keys::Policy(policy.path())));
      if (taken || existing.size() + response.policies() >= kMaxPolicies) continue;
      transaction.Put(keys::Policy(policy.path()), policy);
      response.set_policies(response.policies() + 1);
    }
    current.clear_makes_live();
    transaction.Put(keys::Replication(replication), current);
    return absl::OkStatus();
  });
}

absl::Status EndReplication(Metadata& metadata, const pb::EndReplicationRequest& request) {
  if (request.replication() == 0) {
    return metadata.Commit([&](Transaction& transaction) {
      ASSIGN_OR_RETURN(const FoundPlace place,
                       FindPlace(transaction, Scope{}, request.directory()));
      ASSIGN_OR_RETURN(const auto replications, FindReplicationsInto(transaction, place.path()));
      for (const pb::Replication& each : replications)
        RETURN_IF_ERROR(NoteOutcome(transaction, each.id(), request));
      return absl::OkStatus();
    });
  }
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    return NoteOutcome(transaction, request.replication(), request);
  }));
  // After a problem the blocks stay, so that the next run need not send them again.
  return request.problem().empty() ? ReleaseHeldBlocks(metadata, request.replication())
                                   : absl::OkStatus();
}

absl::Status ForgetReplication(Metadata& metadata, uint64_t replication) {
  RETURN_IF_ERROR(ReleaseHeldBlocks(metadata, replication));
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    transaction.Delete(keys::Replication(replication));
    return absl::OkStatus();
  }));
  // A run that was under way may have added some meanwhile.
  return ReleaseHeldBlocks(metadata, replication);
}

absl::Status ForgetReplications(Metadata& metadata, const pb::Place& directory) {
  ASSIGN_OR_RETURN(const FoundPlace place, FindPlace(*metadata.Snapshot(), Scope{}, directory));
  ASSIGN_OR_RETURN(const auto replications,
                   FindReplicationsInto(*metadata.Snapshot(), place.path()));
  if (replications.empty())
    return Error(Code::kNotFound, "nothing is replicated into {}; 'evenfs status' lists the copies",
                 place.path());
  for (const pb::Replication& each : replications)
    RETURN_IF_ERROR(ForgetReplication(metadata, each.id()));
  return absl::OkStatus();
}

}  // namespace evenfs::server
