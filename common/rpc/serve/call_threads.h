#pragma once

#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "common/rpc/serve/incoming_call.h"

namespace evenfs::rpc {

// Gives every call to a gRPC server a thread. The thread that learns of a call also serves it, so
// that no second thread has to be woken first. One thread always stays behind to wait for more,
// because the waiting threads are also what drives the server's connections.
class CallThreads {
 public:
  using Handler = std::function<grpc::Status(IncomingCall&)>;

  // Registers with `builder`. The server must be destroyed after Stop, and before this object.
  CallThreads(grpc::ServerBuilder& builder, Handler handler);

  // Starts the first thread. Call this after the server has been built.
  absl::Status Start();
  // Shuts the server down, cancels its calls, and waits for their handlers to return.
  void Stop(grpc::Server& server);

 private:
  absl::Status AddThread() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Run();
  // Returns null if the thread is to end.
  std::unique_ptr<IncomingCall> AwaitCall();
  grpc::Status Handle(IncomingCall& call);

  const Handler handler_;
  grpc::AsyncGenericService service_;
  const std::unique_ptr<grpc::ServerCompletionQueue> arrivals_;
  absl::Mutex mutex_;
  int threads_ ABSL_GUARDED_BY(mutex_) = 0;
  int serving_ ABSL_GUARDED_BY(mutex_) = 0;  // The threads that are inside the handler.
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs::rpc
