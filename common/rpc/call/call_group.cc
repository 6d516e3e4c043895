#include "common/rpc/call/call_group.h"

#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include <list>

#include "common/rpc/call/dialling.h"
#include "common/rpc/call/failures.h"
#include "common/rpc/handshake.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {
namespace {

using Proto = google::protobuf::Message;
using Stub = grpc::TemplatedGenericStub<Proto, Proto>;

std::string MethodPath(const Proto& request, const Proto& response) {
  const google::protobuf::MethodDescriptor& method = MethodOf(*request.GetDescriptor());
  CHECK(method.output_type() == response.GetDescriptor());
  return PathOf(method);
}

// One call in progress. Until it is done, it has exactly one operation on the completion queue,
// unless it is a stream that has paused.
class RunningCall {
 public:
  explicit RunningCall(CallGroup::Call call)
      : call_(std::move(call)), connection_(call_.channel->Connection()) {
    AddProgramHeaders(context_);
  }

  void Start(const Proto& request, grpc::CompletionQueue& queue) {
    if (call_.deadline.end() != absl::InfiniteFuture()) {
      context_.set_deadline(GrpcDeadline(call_.deadline.end() - MonotonicNow()));
    }
    method_ = MethodPath(request, *call_.response);
    unary_ = Stub(connection_).PrepareUnaryCall(&context_, method_, request, &queue);
    unary_->StartCall();
    step_ = Step::kFinishing;
    unary_->Finish(call_.response, &status_, this);
  }

  void StartStream(CallGroup::Source source, grpc::CompletionQueue& queue) {
    source_ = std::move(source);
    first_ = source_().value_or(nullptr);
    CHECK(first_ != nullptr);
    method_ = MethodPath(*first_, *call_.response);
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
    } else {
      WriteNext();
    }
    return true;
  }

  void Resume() {
    if (step_ == Step::kPaused) WriteNext();
  }

  void CancelIfAsked() {
    if (finished_ || cancelled_ || timed_out_) return;
    cancelled_ = call_.deadline.Cancelled();
    timed_out_ =
        stream_ != nullptr && step_ != Step::kPaused && MonotonicNow() > call_.deadline.end();
    if (!cancelled_ && !timed_out_) return;
    context_.TryCancel();
    if (step_ == Step::kPaused) Advance(/*succeeded=*/false);
  }

 private:
  enum class Step : uint8_t { kWriting, kPaused, kClosing, kReading, kFinishing };

  void WriteNext() {
    const std::optional<const Proto*> next =
        first_ != nullptr ? std::exchange(first_, nullptr) : source_();
    if (!next) {
      step_ = Step::kPaused;
      return;
    }
    call_.deadline = call_.deadline.Renewed();
    step_ = *next != nullptr ? Step::kWriting : Step::kClosing;
    *next != nullptr ? stream_->Write(**next, this) : stream_->WritesDone(this);
  }

  void Finish() {
    if (timed_out_ && !status_.ok()) status_ = {grpc::StatusCode::DEADLINE_EXCEEDED, ""};
    const absl::Status status = cancelled_ && !status_.ok()
                                    ? absl::CancelledError("interrupted")
                                    : ExplainOutcome(status_, call_.channel->address());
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
  const Proto* first_ = nullptr;
  Step step_ = Step::kWriting;
  grpc::Status status_;
  bool cancelled_ = false;
  bool timed_out_ = false;
  bool finished_ = false;
};

}  // namespace

struct CallGroup::State {
  grpc::CompletionQueue queue;
  std::list<RunningCall> calls;
  size_t running = 0;
};

CallGroup::CallGroup() : state_(std::make_unique<State>()) { KeepGrpcRunning(); }

CallGroup::~CallGroup() {
  CHECK(state_->running == 0);
  CloseQueue(state_->queue);
}

void CallGroup::Start(Call call, const Proto& request) {
  ++state_->running;
  state_->calls.emplace_back(std::move(call)).Start(request, state_->queue);
}

void CallGroup::StartStream(Call call, Source source) {
  ++state_->running;
  state_->calls.emplace_back(std::move(call)).StartStream(std::move(source), state_->queue);
}

void CallGroup::Resume() {
  for (RunningCall& call : state_->calls) call.Resume();
}

void CallGroup::Wait() {
  while (!idle()) Poll(Deadline::kPollInterval);
}

void CallGroup::Poll(absl::Duration timeout) {
  void* tag = nullptr;
  bool succeeded = false;
  const auto end = GrpcDeadline(timeout);
  if (state_->queue.AsyncNext(&tag, &succeeded, end) != grpc::CompletionQueue::GOT_EVENT) {
    CancelAbandonedCalls();
  } else if (!static_cast<RunningCall*>(tag)->Advance(succeeded)) {
    --state_->running;
  }
}

bool CallGroup::idle() const { return state_->running == 0; }

void CallGroup::CancelAbandonedCalls() {
  for (RunningCall& call : state_->calls) call.CancelIfAsked();
}

}  // namespace evenfs::rpc
