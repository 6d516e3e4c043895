#include "common/rpc/channel.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/security/credentials.h>
#include <grpcpp/support/sync_stream.h>

#include <list>
#include <map>

#include "absl/strings/match.h"
#include "common/rpc/dialling.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"
#include "common/rpc/tls.h"

namespace evenfs::rpc {
namespace {

using Proto = google::protobuf::Message;
using Stub = grpc::TemplatedGenericStub<Proto, Proto>;

constexpr int kLargestResponseBytes = 128 << 20;
constexpr absl::Duration kRetryInterval = absl::Milliseconds(100);

std::string MethodPath(const Proto& request, const Proto& response) {
  const google::protobuf::MethodDescriptor& method = MethodOf(*request.GetDescriptor());
  CHECK(method.output_type() == response.GetDescriptor());
  return PathOf(method);
}

absl::Status Explain(const grpc::Status& status, const Address& address) {
  const bool unreachable = status.error_code() == grpc::StatusCode::UNAVAILABLE ||
                           status.error_code() == grpc::StatusCode::CANCELLED;
  if (status.error_code() == grpc::StatusCode::DEADLINE_EXCEEDED) {
    return Error(Code::kDeadlineExceeded, "{} did not answer in time", address.ToString());
  }
  if (status.error_code() == grpc::StatusCode::UNIMPLEMENTED) {
    return Error(Code::kUnimplemented,
                 "{} is another kind of service, or an older evenfs; check the address",
                 address.ToString());
  }
  if (!unreachable) return FromGrpc(status);
  const std::string& message = status.error_message();
  if (IsNotLeading(FromGrpc(status)))
    return Error(Code::kUnavailable, "{} {}", address.ToString(), message);
  if (const std::optional<std::string> reason = TlsFailureIn(message)) {
    return Error(Code::kUnauthenticated, "cannot use {}: {}", address.ToString(), *reason);
  }
  return Error(Code::kUnavailable, "cannot reach {} ({})", address.ToString(),
               InnermostReason(message));
}

// gRPC gives these causes no codes of their own.
bool WasHungUpOn(const absl::Status& failure) {
  return absl::StrContains(failure.message(), "closed") ||
         absl::StrContains(failure.message(), "reset");
}

Rotation::Failure KindOf(const absl::Status& failure) {
  const auto says = [&](const char* text) { return absl::StrContains(failure.message(), text); };
  if (IsNotLeading(failure)) return Rotation::Failure::kTurnedAway;
  if (says("keepalive")) return Rotation::Failure::kFellSilent;
  const bool prompt = WasHungUpOn(failure) || says("refused") || says("Cancelling");
  return prompt ? Rotation::Failure::kTurnedAway : Rotation::Failure::kUnreachable;
}

// One call, which has exactly one operation on the completion queue until it is done.
class RunningCall {
 public:
  explicit RunningCall(CallGroup::Call call)
      : call_(std::move(call)), connection_(call_.channel->Connection()) {
    if (call_.deadline.end() != absl::InfiniteFuture()) {
      context_.set_deadline(absl::ToChronoTime(call_.deadline.end()));
    }
  }

  void Start(const Proto& request, grpc::CompletionQueue& queue) {
    method_ = MethodPath(request, *call_.response);
    unary_ = Stub(connection_).PrepareUnaryCall(&context_, method_, request, &queue);
    unary_->StartCall();
    step_ = Step::kFinishing;
    unary_->Finish(call_.response, &status_, this);
  }

  void StartStream(CallGroup::Source source, grpc::CompletionQueue& queue) {
    source_ = std::move(source);
    next_ = source_();
    method_ = MethodPath(*next_, *call_.response);
    stream_ = Stub(connection_).PrepareCall(&context_, method_, &queue);
    stream_->StartCall(this);
  }

  // Starts the next operation. Returns false once there is none.
  bool Advance(bool succeeded) {
    if (step_ == Step::kFinishing) {
      Finish();
      return false;
    }
    if (!succeeded || step_ == Step::kReading) {
      step_ = Step::kFinishing;
      stream_->Finish(&status_, this);
    } else if (step_ == Step::kClosing) {
      step_ = Step::kReading;
      stream_->Read(call_.response, this);
    } else if (next_ != nullptr) {
      stream_->Write(*next_, this);  // Serialises before it returns.
      next_ = source_();
    } else {
      step_ = Step::kClosing;
      stream_->WritesDone(this);
    }
    return true;
  }

  void CancelIfAsked() {
    if (finished_ || cancelled_ || !call_.deadline.Cancelled()) return;
    cancelled_ = true;
    context_.TryCancel();
  }

 private:
  enum class Step : uint8_t { kWriting, kClosing, kReading, kFinishing };

  void Finish() {
    const absl::Status status = cancelled_ && !status_.ok()
                                    ? absl::CancelledError("interrupted")
                                    : Explain(status_, call_.channel->address());
    call_.channel->NoteOutcome(connection_, status);
    finished_ = true;
    call_.done(status);
  }

  CallGroup::Call call_;
  std::shared_ptr<grpc::Channel> connection_;
  std::string method_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncResponseReader<Proto>> unary_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<Proto, Proto>> stream_;
  CallGroup::Source source_;
  const Proto* next_ = nullptr;
  Step step_ = Step::kWriting;
  grpc::Status status_;
  bool cancelled_ = false;
  bool finished_ = false;
};

}  // namespace

bool IsUnreachable(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status);
}

absl::Status AdviseIfUnreachable(const absl::Status& status) {
  if (!IsUnreachable(status) || IsNotLeading(status)) return status;
  // That is how TLS answers a caller without it.
  if (WasHungUpOn(status)) {
    return Error(status.code(),
                 "{}; unless the server runs with --insecure, leave that out, and give a token "
                 "with --token-file FILE or EVENFS_TOKEN",
                 Message(status));
  }
  return Error(status.code(),
               "{}; check the address, and that 'evenfs serve meta' is running there",
               Message(status));
}

const Address& Channel::address() const {
  const absl::MutexLock lock(&mutex_);
  return addresses_[rotation_.current()];
}

std::shared_ptr<grpc::Channel> Channel::Connection() {
  const absl::MutexLock lock(&mutex_);
  if (connection_ == nullptr) {
    grpc::ChannelArguments arguments = DirectDialling(kLargestResponseBytes);
    std::map<std::string, int> settings(kChannelSettings.begin(), kChannelSettings.end());
    settings[GRPC_ARG_MIN_RECONNECT_BACKOFF_MS] = 5'000;  // The connect timeout.
    if (addresses_.size() > 1) {
      const auto patience_ms = static_cast<int>(absl::ToInt64Milliseconds(rotation_.patience()));
      settings[GRPC_ARG_KEEPALIVE_TIME_MS] = 1'000;
      settings[GRPC_ARG_KEEPALIVE_TIMEOUT_MS] = patience_ms;
      settings[GRPC_ARG_MIN_RECONNECT_BACKOFF_MS] = 2'000;
    }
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
  rotation_.NoteFailure(KindOf(outcome), absl::Now());
  connection_ = nullptr;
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

absl::Status Channel::InvokePatiently(const Proto& request, Proto& response,
                                      const Deadline& deadline) {
  absl::Status unreachable;
  while (true) {
    absl::Status status = Invoke(request, response, deadline);
    if (absl::IsUnavailable(status)) {
      // A server that stands by knows more of what is wrong than a refused connection tells.
      if (!IsNotLeading(unreachable) || IsNotLeading(status)) unreachable = status;
      status = deadline.Pause(kRetryInterval);
      if (status.ok()) continue;
    }
    return absl::IsDeadlineExceeded(status) && !unreachable.ok() ? unreachable : status;
  }
}

struct Conversation::State {
  Channel& channel;
  std::shared_ptr<grpc::Channel> connection;
  std::string method;
  grpc::ClientContext context;
  std::unique_ptr<TwoWayStream> stream;
};

Conversation::Conversation(Channel& channel, const google::protobuf::Descriptor& request)
    : state_(new State{channel, channel.Connection(), PathOf(MethodOf(request))}) {}

Conversation::~Conversation() { Cancel(); }

absl::Status Conversation::Exchange(const Proto& request, Proto& response) {
  std::unique_ptr<TwoWayStream>& stream = state_->stream;
  if (stream == nullptr) stream = OpenStream(*state_->connection, state_->method, state_->context);
  if (stream->Write(request) && stream->Read(&response)) return absl::OkStatus();
  const absl::Status status = FromGrpc(stream->Finish());
  state_->channel.NoteOutcome(state_->connection, status);
  return status.ok() ? absl::UnavailableError("the peer has ended the call") : status;
}

void Conversation::Cancel() { state_->context.TryCancel(); }

struct CallGroup::State {
  grpc::CompletionQueue queue;
  std::list<RunningCall> calls;
  size_t running = 0;
};

CallGroup::CallGroup() : state_(std::make_unique<State>()) { KeepGrpcRunning(); }

CallGroup::~CallGroup() {
  CHECK(state_->running == 0);
  state_->queue.Shutdown();
  void* tag = nullptr;
  bool succeeded = false;
  CHECK(!state_->queue.Next(&tag, &succeeded));
}

void CallGroup::Start(Call call, const Proto& request) {
  ++state_->running;
  state_->calls.emplace_back(std::move(call)).Start(request, state_->queue);
}

void CallGroup::StartStream(Call call, Source source) {
  ++state_->running;
  state_->calls.emplace_back(std::move(call)).StartStream(std::move(source), state_->queue);
}

void CallGroup::Wait() {
  while (!idle()) Poll(Deadline::kPollInterval);
}

void CallGroup::Poll(absl::Duration timeout) {
  void* tag = nullptr;
  bool succeeded = false;
  const auto end = absl::ToChronoTime(absl::Now() + timeout);
  if (state_->queue.AsyncNext(&tag, &succeeded, end) != grpc::CompletionQueue::GOT_EVENT) {
    CancelUnwanted();
  } else if (!static_cast<RunningCall*>(tag)->Advance(succeeded)) {
    --state_->running;
  }
}

bool CallGroup::idle() const { return state_->running == 0; }

void CallGroup::CancelUnwanted() {
  for (RunningCall& call : state_->calls) call.CancelIfAsked();
}

}  // namespace evenfs::rpc
