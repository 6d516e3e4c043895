#include "client/session/key_holder.h"

#include "common/base/thread_pool.h"
#include "common/stripe/rewrite/rewrite_order.h"
#include "common/text/quantities.h"
#include "proto/admin.pb.h"

namespace evenfs::client {

KeyHolder::KeyHolder(ServerLink& server)
    : server_(server),
      channel_(server.addresses(), server.credentials()),
      nodes_(server.volume().id(), NodeDirectory::Caller::kMaintenance, server.credentials()),
      thread_([this] { Run(); }) {}

KeyHolder::~KeyHolder() {
  const absl::MutexLock lock(&mutex_);
  stopping_.Notify();
  if (call_ != nullptr) call_->Cancel();
}

void KeyHolder::Run() {
  constexpr absl::Duration kReconnectPause = absl::Milliseconds(500);
  NameThread("key holder");
  for (absl::Duration pause; !stopping_.WaitForNotificationWithTimeout(pause);) {
    rpc::TwoWayCall call(channel_, *pb::HoldKeyRequest::descriptor());
    {
      const absl::MutexLock lock(&mutex_);
      if (stopping_.HasBeenNotified()) return;
      call_ = &call;
    }
    const absl::Status status = Serve(call);
    const absl::MutexLock lock(&mutex_);
    call_ = nullptr;
    connection_ = status;
    pause = kReconnectPause;
  }
}

absl::Status KeyHolder::Serve(rpc::TwoWayCall& call) {
  for (pb::HoldKeyRequest request;;) {
    pb::HoldKeyResponse response;
    RETURN_IF_ERROR(call.Exchange(std::exchange(request, {}), response));
    {
      const absl::MutexLock lock(&mutex_);
      connection_ = absl::OkStatus();
    }
    if (!response.has_order()) continue;
    if (response.order().fence().volume() != server_.volume().id())
      return absl::FailedPreconditionError("the server at this address keeps another volume now");
    ASSIGN_OR_RETURN(request, CarryOut(call, response.order()));
  }
}

// The transfers poll for cancellation on this thread, and time out if they make no progress. So
// each poll shows that the work goes on, however slow the link is.
absl::StatusOr<pb::HoldKeyRequest> KeyHolder::CarryOut(rpc::TwoWayCall& call,
                                                       const pb::RewriteChunksRequest& order) {
  constexpr absl::Duration kReportInterval = absl::Seconds(3);
  absl::Time reported = MonotonicNow();
  absl::Status status;
  const auto cancelled = [&] {
    if (stopping_.HasBeenNotified()) status.Update(absl::CancelledError("interrupted"));
    if (status.ok() && MonotonicNow() - reported > kReportInterval) {
      pb::HoldKeyRequest report;
      report.set_working(true);
      pb::HoldKeyResponse answer;
      status = call.Exchange(report, answer);
      reported = MonotonicNow();
    }
    return !status.ok();
  };
  nodes_.Update(order.cluster(), &channel_.address());
  pb::HoldKeyRequest outcome;
  outcome.set_error(Message(RewriteChunks(nodes_, server_.cipher(), /*own=*/nullptr, cancelled,
                                          order, *outcome.mutable_result())));
  RETURN_IF_ERROR(status);
  return outcome;
}

absl::Status KeyHolder::AwaitConnection(const Deadline& deadline) {
  const absl::MutexLock lock(&mutex_);
  const absl::Status waited =
      deadline.Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return connection_.ok(); });
  return absl::IsDeadlineExceeded(waited)
             ? Annotate(connection_, "cannot offer the server to repack")
             : waited;
}

absl::Status KeyHolder::RepackForConfined(const Deadline& deadline) {
  RETURN_IF_ERROR(AwaitConnection(deadline));
  pb::RunJobRequest request;
  request.mutable_order()->set_request_id(RandomNumber());
  request.mutable_order()->set_kind(pb::JOB_KIND_REPACK);
  pb::RunJobResponse response;
  while (!response.progress().finished()) {
    ASSIGN_OR_RETURN(response, server_.CallWithRetry(request, deadline.Renewed()));
  }
  const pb::JobProgress& progress = response.progress();
  if (progress.withheld_chunks() == 0) return absl::OkStatus();
  return Error(Code::kAborted, "{} could not be repacked{}{}",
               CountOf(progress.withheld_chunks(), "chunk"), progress.problem().empty() ? "" : ": ",
               progress.problem());
}

}  // namespace evenfs::client
