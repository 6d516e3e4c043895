#include "common/rpc/call/channel.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <climits>
#include <map>

#include "common/base/clock.h"
#include "common/rpc/call/blocking_stream.h"
#include "common/rpc/call/call_group.h"
#include "common/rpc/call/dialling.h"
#include "common/rpc/call/failures.h"
#include "common/rpc/handshake.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"
#include "common/rpc/tls.h"

namespace evenfs::rpc {
namespace {

using Proto = google::protobuf::Message;

constexpr int kMaxResponseBytes = 128 << 20;
constexpr absl::Duration kRetryInterval = absl::Milliseconds(100);

}  // namespace

const Address& Channel::address() const {
  const absl::MutexLock lock(&mutex_);
  return addresses_[rotation_.current()];
}

std::shared_ptr<grpc::Channel> Channel::Connection() {
  const absl::MutexLock lock(&mutex_);
  if (connection_ == nullptr) {
    grpc::ChannelArguments arguments = DirectChannelArguments(kMaxResponseBytes);
    std::map<std::string, int> settings(kChannelSettings.begin(), kChannelSettings.end());
    settings[GRPC_ARG_MIN_RECONNECT_BACKOFF_MS] = 5'000;  // The connect timeout.
    if (addresses_.size() > 1) {
      const auto timeout_ms = static_cast<int>(absl::ToInt64Milliseconds(rotation_.timeout()));
      settings[GRPC_ARG_KEEPALIVE_TIME_MS] = 1'000;
      settings[GRPC_ARG_KEEPALIVE_TIMEOUT_MS] = timeout_ms;
      settings[GRPC_ARG_MIN_RECONNECT_BACKOFF_MS] = 2'000;
    }
    if (pings_ == Pings::kNone) settings[GRPC_ARG_KEEPALIVE_TIME_MS] = INT_MAX;
    for (const auto& [name, value] : settings) arguments.SetInt(name, value);
    arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1'000);
    const Address& address = addresses_[rotation_.current()];
    connection_ = grpc::CreateCustomChannel(address.GrpcTarget(),
                                            credentials_ == nullptr || address.is_unix()
                                                ? grpc::InsecureChannelCredentials()
                                                : TlsForCalling(*credentials_, peer_),
                                            arguments);
  }
  return connection_;
}

void Channel::NoteOutcome(const std::shared_ptr<grpc::Channel>& used, const absl::Status& outcome) {
  const absl::MutexLock lock(&mutex_);
  if (connection_ != used) return;
  if (outcome.ok()) rotation_.NoteAnswer();
  if (!absl::IsUnavailable(outcome) && !absl::IsUnauthenticated(outcome)) return;
  rotation_.NoteFailure(ClassifyFailure(outcome), MonotonicNow());
  connection_ = nullptr;
  ++failures_;
}

absl::Status Channel::Invoke(const Proto& request, Proto& response, const Deadline& deadline) {
  absl::Status result;
  CallGroup group;
  group.Start({.channel = {std::shared_ptr<void>(), this},  // Not owned: this outlives the call.
               .response = &response,
               .deadline = deadline,
               .done = [&](const absl::Status& status) { result = status; }},
              request);
  group.Wait();
  return result;
}

absl::Status Channel::InvokeForStream(const Proto& request, Proto& response,
                                      const std::function<void()>& consume) {
  KeepGrpcRunning();
  const std::shared_ptr<grpc::Channel> connection = Connection();
  grpc::ClientContext context;
  AddProgramHeaders(context);
  BlockingStream stream(connection, PathOf(MethodOf(*request.GetDescriptor())), context);
  bool begun = false;
  for (stream.WriteLast(request); stream.Read(response); begun = true) consume();
  absl::Status status = ExplainOutcome(stream.Finish(), address());
  NoteOutcome(connection, status);
  if (!begun || !absl::IsUnavailable(status)) return status;
  return Error(Code::kAborted, "the answer is incomplete: {}", Message(status));
}

absl::Status Channel::InvokeWithRetry(const Proto& request, Proto& response,
                                      const Deadline& deadline) {
  absl::Status unreachable;
  while (true) {
    absl::Status status = Invoke(request, response, deadline);
    if (absl::IsUnavailable(status)) {
      unreachable = MoreInformative(unreachable, status);
      status = deadline.Pause(kRetryInterval);
      if (status.ok()) continue;
    }
    return absl::IsDeadlineExceeded(status) && !unreachable.ok() ? unreachable : status;
  }
}

}  // namespace evenfs::rpc
