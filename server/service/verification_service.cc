#include "server/service/verification_service.h"

#include "common/chunk/packed_message.h"
#include "server/service/mount_calls.h"
#include "server/verification/chunk_lists.h"
#include "server/verification/findings.h"

namespace evenfs::server {

rpc::Methods VerificationService::Methods() {
  return {rpc::Unary(this, &VerificationService::ListChunks),
          rpc::Unary(this, &VerificationService::DescribeChunks),
          rpc::Unary(this, &VerificationService::FindAffected),
          rpc::Unary(this, &VerificationService::EndVerification),
          rpc::Unary(this, &VerificationService::MarkDamage)};
}

absl::Status VerificationService::ListChunks(const rpc::Call& call,
                                             const pb::ListChunksRequest& request,
                                             pb::ListChunksResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  return server::ListChunks(*metadata_.Snapshot(), call.caller().scope, request, call.cancelled(),
                            response);
}

absl::Status VerificationService::DescribeChunks(const rpc::Call& call,
                                                 const pb::DescribeChunksRequest& request,
                                                 pb::DescribeChunksResponse& response) {
  ASSIGN_OR_RETURN(const pb::DescribedChunks chunks,
                   server::DescribeChunks(*metadata_.Snapshot(), call.caller().scope, request));
  *response.mutable_chunks() = PackMessage(chunks);
  return DescribeCluster(metadata_, registry_, *response.mutable_cluster());
}

absl::Status VerificationService::FindAffected(const rpc::Call& call,
                                               const pb::FindAffectedRequest& request,
                                               pb::FindAffectedResponse& response) {
  return server::FindAffected(*metadata_.Snapshot(), call.caller().scope, request, call.cancelled(),
                              response);
}

absl::Status VerificationService::EndVerification(const rpc::Call& call,
                                                  const pb::EndVerificationRequest& request,
                                                  pb::EndVerificationResponse& /*response*/) {
  suspects_.Report(request.suspect_stripes());
  if (!request.has_outcome()) return absl::OkStatus();
  return metadata_.CommitOrDefer([&](Transaction& transaction) {
    return RecordVerification(transaction, call.caller().scope, request);
  });
}

absl::Status VerificationService::MarkDamage(const rpc::Call& /*call*/,
                                             const pb::MarkDamageRequest& request,
                                             pb::MarkDamageResponse& /*response*/) {
  return metadata_.CommitOrDefer(
      [&](Transaction& transaction) { return server::MarkDamage(transaction, request); });
}

}  // namespace evenfs::server
