#pragma once

#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/grpcpp.h>

#include <atomic>
#include <optional>

#include "absl/synchronization/mutex.h"

namespace evenfs::rpc {

// The server's side of one call, as a stream of bytes in each direction, with operations that block
// until they are done. Every kind of method looks like this on the wire. A generated service would
// take in and parse a whole request before the caller or the limits had been checked.
//
// It is for one thread, except for Cancelled.
class IncomingCall {
 public:
  IncomingCall();
  ~IncomingCall();

  // Asks for the next call that arrives. `arrivals` then yields this object's address as its tag.
  void Request(grpc::AsyncGenericService& service, grpc::ServerCompletionQueue& arrivals);

  const grpc::GenericServerContext& context() const { return context_; }
  bool Cancelled();
  // Returns false after the last message.
  bool Read(grpc::ByteBuffer& message);
  // Returns false if the caller has gone.
  bool Write(const grpc::ByteBuffer& message);
  // Keeps the message for Finish, which sends it together with the status if that is OK.
  void WriteLast(const grpc::ByteBuffer& message) { last_message_ = message; }
  // Must be called once for a call that has arrived.
  void Finish(const grpc::Status& status);

 private:
  bool AwaitOperation() ABSL_EXCLUSIVE_LOCKS_REQUIRED(queue_mutex_);

  // Held from the start of an operation until its event has been taken from the queue.
  absl::Mutex queue_mutex_;
  grpc::CompletionQueue queue_;
  grpc::GenericServerContext context_;
  grpc::GenericServerAsyncReaderWriter stream_{&context_};
  std::optional<grpc::ByteBuffer> last_message_;
  // gRPC has reported the end of the call, which before Finish means a cancellation. The address of
  // this member is the tag of that event.
  std::atomic<bool> ended_ = false;
};

}  // namespace evenfs::rpc
