#include "server/service/upgrade_service.h"

#include <spdlog/spdlog.h>

#include "server/nodes/space.h"

namespace evenfs::server {

rpc::Methods UpgradeService::Methods() { return {rpc::Unary(this, &UpgradeService::Upgrade)}; }

absl::Status UpgradeService::Upgrade(const rpc::Call& call, const pb::UpgradeRequest& request,
                                     pb::UpgradeResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  const Features& current = Features::Known();
  const Features added = current.Without(metadata_.features().Get());
  ASSIGN_OR_RETURN(const std::vector<OutdatedPart> outdated, ListOutdatedParts(current));
  if (!added.empty()) RETURN_IF_ERROR(CheckMayUpgrade(outdated, request.force()));
  *response.mutable_features() = current.ToList();
  *response.mutable_added() = added.ToList();
  for (const OutdatedPart& part : outdated) response.add_outdated(part.description);
  if (request.dry_run()) return absl::OkStatus();

  if (!added.empty()) {
    // Check first that the store can commit. Otherwise the directory would lock older servers out
    // for an upgrade that never happens.
    RETURN_IF_ERROR(metadata_.CheckNotStale());
    RETURN_IF_ERROR(metadata_.CheckDurable());
    RETURN_IF_ERROR(require_on_disk_(current));
    RETURN_IF_ERROR(metadata_.Commit(
        [&](Transaction& transaction) { return AddFeatures(transaction, current); }));
    spdlog::info("the volume now requires the features {}", current.ToString());
  }
  uint64_t converted = 0;
  const absl::Status status =
      ConvertSnapshots(metadata_, pins_, tree_copy_lock_, call.cancelled(), converted);
  response.set_converted_snapshots(converted);
  response.set_conversion_problem(Message(status));
  return AwaitRecording(call, response);
}

absl::StatusOr<std::vector<OutdatedPart>> UpgradeService::ListOutdatedParts(
    const Features& features) {
  pb::GetStatusResponse status;
  if (const Leadership* leadership = metadata_.leadership())
    RETURN_IF_ERROR(leadership->Describe(status));
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  status.mutable_nodes()->Add(nodes.begin(), nodes.end());
  ASSIGN_OR_RETURN(const auto clients, credits_.ListClients());
  return FindOutdatedParts(status, clients, features);
}

absl::Status UpgradeService::AwaitRecording(const rpc::Call& call, pb::UpgradeResponse& response) {
  registry_.AwaitFeatures();
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  const Features required = metadata_.features().Get();
  for (const pb::NodeStatus& node : nodes) {
    if (IsRetired(node.record()) || required.Without(Features(node.report().features())).empty())
      continue;
    response.add_pending(fmt::format(
        "node {} {}", node.record().description().name(),
        node.up() ? "has not written them to its disk" : "is down, so it could not be checked"));
  }
  if (const absl::Status backed_up = backup_writer_.AwaitLatest(call.cancelled()); !backed_up.ok())
    response.add_pending("the metadata backup is behind: " + Message(backed_up));
  return absl::OkStatus();
}

}  // namespace evenfs::server
