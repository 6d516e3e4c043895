#pragma once

#include "common/rpc/method.h"
#include "proto/mount.pb.h"
#include "server/chunks/place/planner.h"
#include "server/nodes/registry.h"
#include "server/service/read_feedback.h"
#include "server/sessions/lease_table.h"
#include "server/sessions/space_credit_table.h"

namespace evenfs::server {

// Answers the calls with which a mount opens its session and keeps it alive. Thread-safe.
class SessionService {
 public:
  SessionService(Metadata& metadata, const Registry& registry, const Planner& planner,
                 LeaseTable& leases, SpaceCreditTable& credits, RenewalNotifier& notifier,
                 ReadFeedback& feedback, std::optional<Token> owner_token)
      : metadata_(metadata),
        registry_(registry),
        planner_(planner),
        leases_(leases),
        credits_(credits),
        notifier_(notifier),
        feedback_(feedback),
        owner_token_(std::move(owner_token)) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status DescribeVolume(const rpc::Call& call, const pb::DescribeVolumeRequest& request,
                              pb::DescribeVolumeResponse& response);
  absl::Status OpenSession(const rpc::Call& call, const pb::OpenSessionRequest& request,
                           pb::OpenSessionResponse& response);
  absl::Status RenewSession(const rpc::Call& call, const pb::RenewSessionRequest& request,
                            pb::RenewSessionResponse& response);
  absl::Status AwaitRing(const rpc::Call& call, const pb::AwaitRingRequest& request,
                         pb::AwaitRingResponse& response);
  absl::StatusOr<pb::Room> MeasureRoom(const pb::RenewSessionRequest& request,
                                       pb::RenewSessionResponse& response) const;

  Metadata& metadata_;
  const Registry& registry_;
  const Planner& planner_;
  LeaseTable& leases_;
  SpaceCreditTable& credits_;
  RenewalNotifier& notifier_;
  ReadFeedback& feedback_;
  const std::optional<Token> owner_token_;
};

}  // namespace evenfs::server
