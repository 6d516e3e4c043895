#include "server/service/history_service.h"

#include "server/history/purge.h"
#include "server/history/search.h"

namespace evenfs::server {

rpc::Methods HistoryService::Methods() {
  return {
      rpc::Streaming(this, &HistoryService::Diff), rpc::Streaming(this, &HistoryService::FindNames),
      rpc::Unary(this, &HistoryService::ListVersions), rpc::Unary(this, &HistoryService::Purge)};
}

absl::Status HistoryService::Diff(const rpc::Call& call, const pb::DiffRequest& request,
                                  const rpc::Send<pb::DiffResponse>& send) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  return server::Diff(*metadata_.Snapshot(), call.caller().scope, request, call.cancelled(), send);
}

absl::Status HistoryService::FindNames(const rpc::Call& call, const pb::FindNamesRequest& request,
                                       const rpc::Send<pb::FindNamesResponse>& send) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  return server::FindNames(*metadata_.Snapshot(), call.caller().scope, request, call.cancelled(),
                           send);
}

absl::Status HistoryService::ListVersions(const rpc::Call& call,
                                          const pb::ListVersionsRequest& request,
                                          pb::ListVersionsResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  return server::ListVersions(*metadata_.Snapshot(), call.caller().scope, request, call.cancelled(),
                              response);
}

absl::Status HistoryService::Purge(const rpc::Call& call, const pb::PurgeRequest& request,
                                   pb::PurgeResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  RETURN_IF_ERROR(
      server::Purge(metadata_, pins_, tree_copy_lock_, request, call.cancelled(), response));
  if (!request.dry_run())
    response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

}  // namespace evenfs::server
