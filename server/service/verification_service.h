#pragma once

#include "common/rpc/method.h"
#include "proto/verification.pb.h"
#include "server/maintenance/suspect_stripes.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// Answers `evenfs verify`. Thread-safe.
class VerificationService {
 public:
  VerificationService(Metadata& metadata, const Registry& registry, SuspectStripes& suspects)
      : metadata_(metadata), registry_(registry), suspects_(suspects) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status ListChunks(const rpc::Call& call, const pb::ListChunksRequest& request,
                          pb::ListChunksResponse& response);
  absl::Status DescribeChunks(const rpc::Call& call, const pb::DescribeChunksRequest& request,
                              pb::DescribeChunksResponse& response);
  absl::Status FindAffected(const rpc::Call& call, const pb::FindAffectedRequest& request,
                            pb::FindAffectedResponse& response);
  absl::Status EndVerification(const rpc::Call& call, const pb::EndVerificationRequest& request,
                               pb::EndVerificationResponse& response);
  absl::Status MarkDamage(const rpc::Call& call, const pb::MarkDamageRequest& request,
                          pb::MarkDamageResponse& response);

  Metadata& metadata_;
  const Registry& registry_;
  SuspectStripes& suspects_;
};

}  // namespace evenfs::server
