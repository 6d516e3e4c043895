#include "backup/replicate/replicate.h"

#include <spdlog/spdlog.h>

#include "backup/replicate/tree_transfer.h"
#include "common/chunk/packed_message.h"
#include "common/chunk/run_length.h"

namespace evenfs::backup {
namespace {

// Collection at either end can spoil a pass, by moving or dropping a chunk that it has counted on.
constexpr int kMaxPasses = 4;
constexpr absl::Duration kReportTimeout = absl::Seconds(3);

class ReplicationRun {
 public:
  ReplicationRun(Route& route, const ReplicationPlan& plan, Observer& observer)
      : route_(route), plan_(plan), observer_(observer) {}

  absl::StatusOr<Replicated> Run() {
    if (absl::Status status = Begin(); !status.ok()) {
      ReportFailureToBegin(route_.target(), plan_.to, status);
      return status;
    }
    absl::Status status = CopyAll();
    pb::EndReplicationRequest request;
    request.set_replication(id());
    request.set_run_ms(absl::ToInt64Milliseconds(MonotonicNow() - listed_));
    request.set_pending_snapshots(done_.pending);
    request.set_problem(status.ok() ? first_problem_ : Message(status));
    if (!status.ok()) {
      LogIfError(route_.target().Call(request, Deadline(kReportTimeout)).status(),
                 "cannot tell the target of the failure");
      return status;
    }
    ASSIGN_OR_RETURN(const auto ended, route_.AskTarget(request));
    if (!ended.backup_problem().empty())
      observer_.problem("the target",
                        "the copy is only on its metadata disk for now: " + ended.backup_problem());
    done_.has_healed = begun_.has_lost_data() && !ended.has_lost_data();
    if (ended.has_lost_data()) {
      observer_.problem("the target's data",
                        route_.can_decode()
                            ? "some is unreadable, and the source cannot supply it; 'evenfs status "
                              "--files' there lists the files"
                            : "some is unreadable; 'evenfs status --files' there lists the files, "
                              "and a run with --key-file may heal more");
    }
    return std::move(done_);
  }

 private:
  uint64_t id() const { return begun_.replication().id(); }

  void NoteProblem(const std::string& subject, const std::string& reason) {
    if (first_problem_.empty()) first_problem_ = subject + ": " + reason;
    observer_.problem(subject, reason);
  }

  absl::Status BeginAtTarget(bool forget_ids) {
    pb::BeginReplicationRequest request;
    *request.mutable_directory() = plan_.to;
    request.set_source_volume(route_.source().volume().id());
    request.set_source_label(plan_.source_label);
    *request.mutable_exports() = packed_;
    request.set_way(plan_.way);
    if (plan_.expect) request.set_expect_seconds(absl::ToInt64Seconds(*plan_.expect));
    request.set_forget_ids(forget_ids);
    if (forget_ids)
      observer_.notice(
          "the source has gone back to an earlier state, so all its metadata is sent again");
    ASSIGN_OR_RETURN(auto begun, route_.AskTarget(request));
    // In the middle of a run, the lists of snapshots stay as they were.
    if (id() == 0) begun_ = std::move(begun);
    return absl::OkStatus();
  }

  // A volume never uses an id twice, unless all its disks are put back to an earlier state, as with
  // a virtual machine. The highest id that the target knows is then unused, or means something
  // else.
  absl::StatusOr<bool> HasReusedIds() {
    const ChunkId witness{begun_.replication().witness_chunk()};
    if (witness == ChunkId{}) return false;
    ChunkCatalog catalog;
    RETURN_IF_ERROR(
        route_.DescribeAtSource({&witness, 1}, pb::DescribeChunksRequest::ONLY_THESE, catalog));
    const DescribedChunk* chunk = catalog.Find(witness);
    return chunk == nullptr ? witness >= catalog.next_chunk
                            : chunk->fingerprint.mark() != begun_.replication().witness_mark();
  }

  absl::Status Begin() {
    pb::ListExportsRequest request;
    *request.mutable_directory() = plan_.from;
    ASSIGN_OR_RETURN(const auto listed, route_.AskSource(request));
    packed_ = listed.exports();
    ASSIGN_OR_RETURN(exports_, UnpackMessage<pb::Exports>(packed_));
    RETURN_IF_ERROR(BeginAtTarget(/*forget_ids=*/false));
    ASSIGN_OR_RETURN(const bool has_reused_ids, HasReusedIds());
    return has_reused_ids ? BeginAtTarget(/*forget_ids=*/true) : absl::OkStatus();
  }

  absl::StatusOr<const pb::Snapshot*> Listed(uint64_t position) const {
    if (std::cmp_less(position, exports_.snapshots_size()))
      return &exports_.snapshots(static_cast<int>(position));
    return absl::InternalError("the target names an unknown snapshot");
  }

  // Returns the snapshot with its tree, or nullopt if it has been deleted meanwhile.
  absl::StatusOr<std::optional<pb::Snapshot>> Describe(const pb::Snapshot& listed) {
    pb::ListExportsRequest request;
    request.set_name(listed.name());
    ASSIGN_OR_RETURN(const auto response, route_.AskSource(request));
    ASSIGN_OR_RETURN(const auto found, UnpackMessage<pb::Exports>(response.exports()));
    if (found.snapshots().empty() || found.snapshots(0).name() != listed.name() ||
        found.snapshots(0).origin().root() != listed.origin().root())
      return std::nullopt;
    return found.snapshots(0);
  }

  // Returns false if the snapshot has been deleted at the source.
  absl::StatusOr<bool> Copy(const pb::Snapshot& listed) {
    absl::Status failure;
    for (int pass = 0; pass < kMaxPasses; ++pass) {
      ASSIGN_OR_RETURN(const auto snapshot, Describe(listed));
      if (!snapshot) return false;
      if (!snapshot->has_tree())
        return absl::FailedPreconditionError(
            "it is in the first format; run 'evenfs upgrade' at the source");
      BlockWalk walk(route_, id(), /*takes_all=*/false);
      walk.Add(snapshot->tree().hash());
      TreeTransfer transfer(route_, id(), /*only_chunks=*/false);
      failure = transfer.Run(walk);
      if (Route::EndsRun(failure)) return failure;
      if (transfer.found_ids_reused() && !std::exchange(has_forgotten_ids_, true))
        RETURN_IF_ERROR(BeginAtTarget(/*forget_ids=*/true));
      if (!failure.ok()) continue;
      pb::ImportSnapshotRequest request;
      request.set_replication(id());
      *request.mutable_snapshot() = *snapshot;
      request.set_min_keep_seconds(absl::ToInt64Seconds(plan_.min_keep));
      ASSIGN_OR_RETURN(const auto imported, route_.AskTarget(request));
      if (!imported.lacks_tree()) return true;
      failure = transfer.first_omission();
      failure.Update(
          absl::AbortedError("some of its data could not be stored at the target; try again, with "
                             "--key-file if it is encrypted"));
      RETURN_IF_ERROR(AwaitSourceNodes());
    }
    return failure;
  }

  // A source that has just been restarted answers before its nodes are back. This waits for them
  // once in a run, since a node may also be down for good.
  absl::Status AwaitSourceNodes() {
    constexpr absl::Duration kRestartTime = absl::Seconds(20);
    const Deadline waiting(std::min(kRestartTime, route_.deadline().timeout()),
                           observer_.cancelled);
    while (!has_given_up_on_nodes_) {
      ASSIGN_OR_RETURN(const auto described, route_.AskSource(pb::DescribeVolumeRequest()));
      if (std::ranges::all_of(described.cluster().nodes(), &pb::NodeAddress::up)) break;
      has_given_up_on_nodes_ = !waiting.Pause(absl::Milliseconds(250)).ok();
    }
    return absl::OkStatus();
  }

  // Goes through all the chunks of the snapshots that the target has or wants. A wanted one may
  // share blocks with a snapshot that only the target has, and copying it would skip those.
  absl::Status Heal() {
    observer_.notice("the target has unreadable data, which is sought at the source");
    ASSIGN_OR_RETURN(auto positions, DecodeIdRuns(begun_.present(), exports_.snapshots_size()));
    for (const uint32_t position : begun_.wanted()) positions.push_back(ChunkId{position});
    BlockWalk walk(route_, id(), /*takes_all=*/true);
    for (const ChunkId position : positions) {
      ASSIGN_OR_RETURN(const pb::Snapshot* listed, Listed(Raw(position)));
      ASSIGN_OR_RETURN(const auto snapshot, Describe(*listed));
      if (snapshot && snapshot->has_tree()) walk.Add(snapshot->tree().hash());
    }
    absl::Status status = TreeTransfer(route_, id(), /*only_chunks=*/true).Run(walk);
    if (Route::EndsRun(status)) return status;
    if (!status.ok()) observer_.problem("healing", Message(status));
    return absl::OkStatus();
  }

  absl::Status CopyWanted() {
    for (const uint32_t position : begun_.wanted()) {
      ASSIGN_OR_RETURN(const pb::Snapshot* listed, Listed(position));
      observer_.total += listed->logical_bytes() + Observer::kWorkForFile;
    }
    for (const uint32_t position : begun_.wanted()) {
      const pb::Snapshot& listed = exports_.snapshots(static_cast<int>(position));
      const absl::StatusOr<bool> copied = Copy(listed);
      if (Route::EndsRun(copied.status())) return copied.status();
      observer_.done += listed.logical_bytes() + Observer::kWorkForFile;
      if (!copied.ok()) NoteProblem("snapshot " + listed.name(), Message(copied.status()));
      if (copied.ok()) --done_.pending;
      if (copied.value_or(false)) done_.copied.push_back(listed.name());
    }
    return absl::OkStatus();
  }

  absl::Status CopyAll() {
    for (const uint32_t count : begun_.present().counts()) done_.present += count;
    done_.pending = begun_.wanted_size() + begun_.refusals_size();
    done_.unwanted = exports_.snapshots_size() - done_.present - done_.pending;
    for (const auto& refusal : begun_.refusals()) {
      ASSIGN_OR_RETURN(const pb::Snapshot* listed, Listed(refusal.snapshot()));
      NoteProblem("snapshot " + listed->name(), refusal.reason());
    }
    if (begun_.replication().makes_live() && plan_.way == pb::BeginReplicationRequest::DETECT) {
      observer_.notice(
          "the source is a copy, so this is taken for the way back; for a further copy, give "
          "--snapshots-only");
    }
    if (begun_.has_lost_data()) RETURN_IF_ERROR(Heal());
    // Pruning comes first, because the target may be full, or have a name that is needed again.
    if (plan_.prune) {
      pb::PruneImportedRequest request;
      request.set_replication(id());
      *request.mutable_exports() = packed_;
      ASSIGN_OR_RETURN(done_.pruning, route_.AskTarget(request));
      if (!done_.pruning.refusal().empty())
        NoteProblem("nothing was pruned", done_.pruning.refusal());
    }
    RETURN_IF_ERROR(CopyWanted());
    if (!begun_.replication().makes_live()) return absl::OkStatus();
    // A directory is filled only once, so it must not get an older snapshot for want of the latest.
    if (done_.pending > 0 && plan_.way != pb::BeginReplicationRequest::BACK) {
      observer_.notice(
          "the live directories stay empty until a run has copied every snapshot; --live fills "
          "them "
          "from the snapshots that are there");
      return absl::OkStatus();
    }
    pb::MakeLiveRequest request;
    request.set_replication(id());
    ASSIGN_OR_RETURN(done_.live, route_.AskTarget(request));
    return absl::OkStatus();
  }

  Route& route_;
  const ReplicationPlan& plan_;
  Observer& observer_;
  const absl::Time listed_ = MonotonicNow();
  pb::PackedRecord packed_;
  pb::Exports exports_;
  pb::BeginReplicationResponse begun_;
  bool has_forgotten_ids_ = false;
  bool has_given_up_on_nodes_ = false;
  std::string first_problem_;
  Replicated done_;
};

}  // namespace

absl::StatusOr<Replicated> Replicate(Route& route, const ReplicationPlan& plan,
                                     Observer& observer) {
  return ReplicationRun(route, plan, observer).Run();
}

void ReportFailureToBegin(client::ServerLink& target, const pb::Place& to,
                          const absl::Status& failure) {
  pb::EndReplicationRequest request;
  *request.mutable_directory() = to;
  request.set_problem(Message(failure));
  // The same cause mostly keeps this from working too, and the caller reports that cause.
  const absl::Status reported = target.Call(request, Deadline(kReportTimeout)).status();
  if (!reported.ok()) spdlog::debug("cannot tell the target of the failure: {}", Message(reported));
}

}  // namespace evenfs::backup
