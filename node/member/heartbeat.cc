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
                     Membership& membership, Reporter& reporter, ClearanceKeeper* clearance)
    : server_(server),
      join_(std::move(join)),
      store_(store),
      membership_(membership),
      reporter_(reporter),
      clearance_(clearance),
      thread_([this] { Run(); }) {}

Heartbeat::~Heartbeat() {
  const absl::MutexLock lock(&mutex_);
  stop_.Notify();
  reporter_.due().Signal();
  if (conversation_ != nullptr) conversation_->Cancel();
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
  ASSIGN_OR_RETURN(const auto joined, server_.Call<pb::JoinResponse>(join_, deadline));
  server_heeds_faults_ = joined.heeds_faults();
  RETURN_IF_ERROR(CheckMayReport(reporter_.Report()));
  if (clearance_ != nullptr) RETURN_IF_ERROR(clearance_->Renew(deadline.Renewed()));
  if (!last_problem_.empty()) spdlog::info("reached the metadata server again");
  last_problem_.clear();

  rpc::Conversation conversation(server_, *pb::HeartbeatRequest::descriptor());
  {
    const absl::MutexLock lock(&mutex_);
    if (stop_.HasBeenNotified()) return absl::OkStatus();
    conversation_ = &conversation;
  }
  absl::Status status = Report(joined.node(), conversation, deadline);
  const absl::MutexLock lock(&mutex_);
  conversation_ = nullptr;
  return status;
}

absl::Status Heartbeat::Report(uint32_t node, rpc::Conversation& conversation,
                               const Deadline& deadline) {
  pb::HeartbeatRequest request;
  request.set_node(node);
  request.set_disk(join_.description().disk());
  pb::HeartbeatResponse response;
  while (!stop_.HasBeenNotified()) {
    *request.mutable_report() = reporter_.Report();
    RETURN_IF_ERROR(CheckMayReport(request.report()));
    if (clearance_ != nullptr) request.set_admissions_version(clearance_->gate().version());
    const absl::Time asked = MonotonicNow();
    RETURN_IF_ERROR(conversation.Exchange(request, response));
    store_.SetCapacity(response.capacity_bytes());
    // A disk that cannot note it is reported as that, and the saving is tried again.
    if (const absl::Status heard = membership_.Hear(response.standing());
        absl::IsFailedPrecondition(heard)) {
      return heard;
    }
    if (clearance_ != nullptr) {
      RETURN_IF_ERROR(clearance_->Tend(response.admissions_version(), asked, deadline.Renewed()));
      // Whoever has changed a token is waiting to hear this.
      if (clearance_->gate().version() != request.admissions_version()) reporter_.due().Signal();
    }
    if (!reported_.HasBeenNotified()) reported_.Notify();
    reporter_.due().Pause(kReportInterval);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::node
