#pragma once

#include <functional>
#include <thread>

#include "absl/synchronization/notification.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/call/two_way_call.h"
#include "node/member/credentials_renewer.h"
#include "node/member/membership.h"
#include "node/member/reporter.h"
#include "proto/registry.pb.h"

namespace evenfs::node {

// Reports a node's health and free space to the metadata server, from a thread of its own. It joins
// again whenever it loses the connection.
class Heartbeat {
 public:
  // Without TLS, `node_credentials` is null.
  Heartbeat(rpc::Channel& server, pb::JoinRequest join, ShardStore& store, Membership& membership,
            Reporter& reporter, CredentialsRenewer* node_credentials);
  ~Heartbeat();

  // Waits up to `timeout` for the server to answer a report, and returns whether it has.
  bool AwaitFirstReport(absl::Duration timeout) const {
    return reported_.WaitForNotificationWithTimeout(timeout);
  }

 private:
  void Run();
  absl::Status CheckMayReport(const pb::NodeReport& report) const;
  absl::Status JoinAndReport();
  absl::Status Report(uint32_t node, rpc::TwoWayCall& call, const Deadline& deadline);

  rpc::Channel& server_;
  pb::JoinRequest join_;
  ShardStore& store_;
  Membership& membership_;
  Reporter& reporter_;
  CredentialsRenewer* const node_credentials_;
  absl::Notification reported_;
  absl::Notification stop_;
  // Only the heartbeat thread uses these two.
  std::string last_problem_;
  bool server_heeds_faults_ = true;

  absl::Mutex mutex_;
  rpc::TwoWayCall* call_ ABSL_GUARDED_BY(mutex_) = nullptr;
  std::jthread thread_;
};

}  // namespace evenfs::node
