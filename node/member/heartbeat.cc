#include "node/member/heartbeat.h"

#include <spdlog/spdlog.h>

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/rpc/call/two_way_call.h"

namespace evenfs::node {
namespace {

constexpr absl::Duration kReportInterval = absl::Milliseconds(500);
constexpr absl::Duration kRetryInterval = absl::Milliseconds(250);
constexpr absl::Duration kJoinTimeout = absl::Seconds(10);

}  // namespace

Heartbeat::Heartbeat(rpc::Channel& server, pb::JoinRequest join, ShardStore& store,
                     Membership& membership, Reporter& reporter,
                     CredentialsRenewer* node_credentials)
    : server_(server),
      join_(std::move(join)),
      store_(store),
      membership_(membership),
      reporter_(reporter),
      node_credentials_(node_credentials),
      thread_([this] { Run(); }) {}

Heartbeat::~Heartbeat() {
  const absl::MutexLock lock(&mutex_);
  stop_.Notify();
  reporter_.due().Signal();
  if (call_ != nullptr) call_->Cancel();
}

void Heartbeat::Run() {
  NameThread("heartbeat");
  while (true) {
    const std::string problem = Message(JoinAndReport());
    if (stop_.WaitForNotificationWithTimeout(kRetryInterval)) return;
    if (std::exchange(last_problem_, problem) != problem) {
      spdlog::warn("cannot report to the metadata server, and will keep trying: {}", problem);
    }
  }
}

absl::Status Heartbeat::CheckMayReport(const pb::NodeReport& report) const {
  if (server_heeds_faults_ || !report.has_fault()) return absl::OkStatus();
  return absl::UnavailableError(report.fault().message());
}

absl::Status Heartbeat::JoinAndReport() {
  const Deadline deadline(kJoinTimeout, [this] { return stop_.HasBeenNotified(); });
  *join_.mutable_seen() = membership_.seen();
  ASSIGN_OR_RETURN(const auto joined, server_.Call(join_, deadline));
  server_heeds_faults_ = joined.heeds_faults();
  RETURN_IF_ERROR(CheckMayReport(reporter_.Report()));
  if (node_credentials_ != nullptr) RETURN_IF_ERROR(node_credentials_->Renew(deadline.Renewed()));
  if (!last_problem_.empty()) spdlog::info("reached the metadata server again");
  last_problem_.clear();

  rpc::TwoWayCall call(server_, *pb::HeartbeatRequest::descriptor());
  {
    const absl::MutexLock lock(&mutex_);
    if (stop_.HasBeenNotified()) return absl::OkStatus();
    call_ = &call;
  }
  absl::Status status = Report(joined.node(), call, deadline);
  const absl::MutexLock lock(&mutex_);
  call_ = nullptr;
  return status;
}

absl::Status Heartbeat::Report(uint32_t node, rpc::TwoWayCall& call, const Deadline& deadline) {
  pb::HeartbeatRequest request;
  request.set_node(node);
  request.set_disk(join_.description().disk());
  pb::HeartbeatResponse response;
  while (!stop_.HasBeenNotified()) {
    *request.mutable_report() = reporter_.Report();
    RETURN_IF_ERROR(CheckMayReport(request.report()));
    if (node_credentials_ != nullptr)
      request.set_access_list_version(node_credentials_->access_control().version());
    const absl::Time asked = MonotonicNow();
    RETURN_IF_ERROR(call.Exchange(request, response));
    store_.SetCapacity(response.capacity_bytes());
    membership_.features().Add(Features(response.features()));
    // Only a superseded server ends the heartbeat. If the disk cannot save the position, that is
    // reported as a disk fault, and the save is retried.
    if (const absl::Status heard = membership_.Observe(response.log_position());
        absl::IsFailedPrecondition(heard)) {
      return heard;
    }
    if (node_credentials_ != nullptr) {
      RETURN_IF_ERROR(
          node_credentials_->Maintain(response.access_list_version(), asked, deadline.Renewed()));
      // Report the new version at once, since the command that changed a token is waiting for it.
      if (node_credentials_->access_control().version() != request.access_list_version())
        reporter_.due().Signal();
    }
    if (!reported_.HasBeenNotified()) reported_.Notify();
    reporter_.due().Pause(kReportInterval);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::node
