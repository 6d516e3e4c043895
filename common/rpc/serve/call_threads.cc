#include "common/rpc/serve/call_threads.h"

#include "common/base/deadline.h"
#include "common/base/status.h"
#include "common/base/thread_pool.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {
namespace {

constexpr int kMaxThreads = 1024;
// With fewer, nearly every burst of calls would start and end a thread.
constexpr int kMaxIdleThreads = 16;

}  // namespace

CallThreads::CallThreads(grpc::ServerBuilder& builder, Handler handler)
    : handler_(std::move(handler)), arrivals_(builder.AddCompletionQueue()) {
  builder.RegisterAsyncGenericService(&service_);
}

absl::Status CallThreads::Start() {
  const absl::MutexLock lock(&mutex_);
  return AddThread();
}

void CallThreads::Stop(grpc::Server& server) {
  {
    const absl::MutexLock lock(&mutex_);
    stopping_ = true;
  }
  // This fails the requests of the waiting threads, which then end.
  server.Shutdown(GrpcDeadline(absl::ZeroDuration()));
  const absl::MutexLock lock(&mutex_);
  Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return threads_ == 0; });
  CloseQueue(*arrivals_);
}

absl::Status CallThreads::AddThread() {
  if (threads_ == kMaxThreads) return absl::UnavailableError("all its threads are busy");
  ASSIGN_OR_RETURN(std::jthread thread, StartThread([this] { Run(); }));
  thread.detach();
  ++threads_;
  return absl::OkStatus();
}

void CallThreads::Run() {
  NameThread("rpc");
  while (const std::unique_ptr<IncomingCall> call = AwaitCall()) {
    absl::ReleasableMutexLock lock(&mutex_);
    const bool has_waiting_thread = serving_ + 1 < threads_ || AddThread().ok();
    ++serving_;
    lock.Release();
    call->Finish(has_waiting_thread ? Handle(*call)
                                    : grpc::Status(grpc::UNAVAILABLE, "it has no thread to spare"));
    const absl::MutexLock finished(&mutex_);
    --serving_;
  }
}

std::unique_ptr<IncomingCall> CallThreads::AwaitCall() {
  absl::ReleasableMutexLock lock(&mutex_);
  if (stopping_ || threads_ - serving_ > kMaxIdleThreads) {
    --threads_;
    return nullptr;
  }
  // Each waiting thread makes one request, and takes over whichever is answered first.
  std::make_unique<IncomingCall>().release()->Request(service_, *arrivals_);
  lock.Release();
  void* tag = nullptr;
  bool arrived = false;
  CHECK(arrivals_->Next(&tag, &arrived));
  std::unique_ptr<IncomingCall> call(static_cast<IncomingCall*>(tag));
  if (arrived) return call;
  // Another thread may have made this request, and has finished with it once the lock is free.
  const absl::MutexLock ended(&mutex_);
  call.reset();
  --threads_;
  return nullptr;
}

grpc::Status CallThreads::Handle(IncomingCall& call) {
  try {
    return handler_(call);
  } catch (const std::bad_alloc&) {
    return {grpc::UNAVAILABLE, "it is out of memory"};
  } catch (const std::exception& error) {
    LogIfError(absl::InternalError(error.what()), "a call has failed");
    return {grpc::UNKNOWN, error.what()};
  }
}

}  // namespace evenfs::rpc
