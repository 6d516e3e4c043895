#include "common/rpc/serve/incoming_call.h"

#include "common/base/status.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {

IncomingCall::IncomingCall() { context_.AsyncNotifyWhenDone(&ended_); }

IncomingCall::~IncomingCall() { CloseQueue(queue_); }

void IncomingCall::Request(grpc::AsyncGenericService& service,
                           grpc::ServerCompletionQueue& arrivals) {
  service.RequestCall(&context_, &stream_, &queue_, &arrivals, this);
}

bool IncomingCall::Cancelled() {
  // A thread that holds the mutex is watching the queue, and will see the end of the call itself.
  if (!ended_ && queue_mutex_.TryLock()) {
    void* tag = nullptr;
    bool succeeded = false;
    const auto now = gpr_time_0(GPR_CLOCK_MONOTONIC);
    if (queue_.AsyncNext(&tag, &succeeded, now) == grpc::CompletionQueue::GOT_EVENT) ended_ = true;
    queue_mutex_.Unlock();
  }
  return ended_;
}

bool IncomingCall::Read(grpc::ByteBuffer& message) {
  const absl::MutexLock lock(&queue_mutex_);
  stream_.Read(&message, this);
  return AwaitOperation();
}

bool IncomingCall::Write(const grpc::ByteBuffer& message) {
  const absl::MutexLock lock(&queue_mutex_);
  stream_.Write(message, this);
  return AwaitOperation();
}

void IncomingCall::Finish(const grpc::Status& status) {
  const absl::MutexLock lock(&queue_mutex_);
  if (status.ok() && last_message_) {
    stream_.WriteAndFinish(*last_message_, {}, status, this);
  } else {
    stream_.Finish(status, this);
  }
  AwaitOperation();
  if (ended_) return;
  void* tag = nullptr;
  bool succeeded = false;
  CHECK(queue_.Next(&tag, &succeeded) && tag == &ended_);
}

bool IncomingCall::AwaitOperation() {
  while (true) {
    void* tag = nullptr;
    bool succeeded = false;
    CHECK(queue_.Next(&tag, &succeeded));
    if (tag == this) return succeeded;
    ended_ = true;
  }
}

}  // namespace evenfs::rpc
