#pragma once

#include <functional>
#include <thread>

#include "absl/synchronization/notification.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/call/two_way_call.h"
#include "node/member/clearance_keeper.h"
#include "node/member/membership.h"
#include "node/member/reporter.h"
#include "proto/registry.pb.h"

namespace evenfs::node {

// Tells the metadata server, from a thread of its own, how a node is and how full. It
// joins again whenever it has lost the server.
class Heartbeat {
 public:
  // Without TLS, `clearance` is null.
  Heartbeat(rpc::Channel& server, pb::JoinRequest join, ShardStore& store, Membership& membership,
            Reporter& reporter, ClearanceKeeper* clearance);
  ~Heartbeat();

  // Whether the server has heard a report within `timeout`.
  bool AwaitFirstReport(absl::Duration timeout) const {
    return reported_.WaitForNotificationWithTimeout(timeout);
  }

 private:
  void Run();
  absl::Status CheckMayReport(const pb::NodeReport& report) const;
  absl::Status JoinAndReport();
  absl::Status Report(uint32_t node, rpc::Conversation& conversation, const Deadline& deadline);

  rpc::Channel& server_;
  pb::JoinRequest join_;
  ShardStore& store_;
  Membership& membership_;
  Reporter& reporter_;
  ClearanceKeeper* const clearance_;
  absl::Notification reported_;
  absl::Notification stop_;
  // For the thread alone.
  std::string last_problem_;
  bool server_heeds_faults_ = true;

  absl::Mutex mutex_;
  rpc::Conversation* conversation_ ABSL_GUARDED_BY(mutex_) = nullptr;
  std::jthread thread_;
};

}  // namespace evenfs::node
