#include "node/heartbeat.h"

#include <grpcpp/channel.h>
#include <spdlog/spdlog.h>

#include "common/base/thread_pool.h"
#include "common/rpc/settings.h"
#include "proto/meta.grpc.pb.h"

namespace evenfs::node {
namespace {

constexpr absl::Duration kReportInterval = absl::Milliseconds(500);
constexpr absl::Duration kRetryInterval = absl::Milliseconds(250);
constexpr absl::Duration kJoinTimeout = absl::Seconds(10);

}  // namespace

Heartbeat::Heartbeat(rpc::Channel& server, pb::JoinRequest join, ShardStore& store,
                     Membership& membership, Reporter& reporter)
    : server_(server),
      join_(std::move(join)),
      store_(store),
      membership_(membership),
      reporter_(reporter),
      thread_([this] { Run(); }) {}

Heartbeat::~Heartbeat() {
  const absl::MutexLock lock(&mutex_);
  stop_.Notify();
  reporter_.due().Signal();
  if (stream_context_ != nullptr) stream_context_->TryCancel();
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

absl::Status Heartbeat::JoinAndReport() {
  // A node whose disk does not answer is better counted as down.
  RETURN_IF_ERROR(store_.Report().status());
  const Deadline deadline(kJoinTimeout, [this] { return stop_.HasBeenNotified(); });
  *join_.mutable_seen() = membership_.seen();
  ASSIGN_OR_RETURN(const auto joined, server_.Call<pb::JoinResponse>(join_, deadline));
  if (!last_problem_.empty()) spdlog::info("reached the metadata server again");
  last_problem_.clear();

  grpc::ClientContext context;
  {
    const absl::MutexLock lock(&mutex_);
    if (stop_.HasBeenNotified()) return absl::OkStatus();
    stream_context_ = &context;
  }
  absl::Status status = Report(joined.node(), context);
  const absl::MutexLock lock(&mutex_);
  stream_context_ = nullptr;
  return status;
}

absl::Status Heartbeat::Report(uint32_t node, grpc::ClientContext& context) {
  const auto stub = pb::RegistryService::NewStub(server_.Connection());
  const auto stream = stub->Heartbeat(&context);
  pb::HeartbeatRequest request;
  request.set_node(node);
  request.set_disk(join_.description().disk());
  pb::HeartbeatResponse response;
  absl::Status status;
  while (status.ok() && !stop_.HasBeenNotified()) {
    auto report = reporter_.Report();
    status = report.status();
    if (!status.ok()) break;
    *request.mutable_report() = *std::move(report);
    if (!stream->Write(request) || !stream->Read(&response)) return rpc::FromGrpc(stream->Finish());
    store_.SetCapacity(response.capacity_bytes());
    status = membership_.Hear(response.standing());
    if (!reported_.HasBeenNotified()) reported_.Notify();
    reporter_.due().Pause(kReportInterval);
  }
  context.TryCancel();
  status.Update(rpc::FromGrpc(stream->Finish()));
  return status;
}

}  // namespace evenfs::node
