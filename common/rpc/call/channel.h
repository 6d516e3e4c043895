// Calling services. A method is found by the type of its request, which no two methods share, so
// that callers need none of gRPC's headers.
#pragma once

#include <google/protobuf/message.h>

#include <functional>
#include <memory>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "common/base/deadline.h"
#include "common/base/status.h"
#include "common/rpc/address.h"
#include "common/rpc/call/rotation.h"
#include "common/rpc/credentials.h"

namespace grpc {
class Channel;
}

namespace evenfs::rpc {

// A connection that is made on demand. Thread-safe.
class Channel {
 public:
  // The addresses, at least one, are tried in turn.
  Channel(std::vector<Address> addresses, SharedCredentials credentials,
          pb::Role peer = pb::ROLE_SERVER)
      : addresses_(std::move(addresses)),
        credentials_(std::move(credentials)),
        peer_(peer),
        rotation_(addresses_.size()) {}

  // One attempt. Fails with Unavailable if the peer cannot be reached; the call may have run.
  template <typename Response>
  absl::StatusOr<Response> Call(const google::protobuf::Message& request,
                                const Deadline& deadline) {
    Response response;
    RETURN_IF_ERROR(Invoke(request, response, deadline));
    return response;
  }

  // Tries until the peer is reached, so the request must be harmless to repeat.
  template <typename Response>
  absl::StatusOr<Response> CallPatiently(const google::protobuf::Message& request,
                                         const Deadline& deadline) {
    Response response;
    RETURN_IF_ERROR(InvokePatiently(request, response, deadline));
    return response;
  }

  // The one that is being tried now.
  const Address& address() const;

  std::shared_ptr<grpc::Channel> Connection();
  // After a failure the next call dials at once, where gRPC would fail it until a back-off had
  // passed.
  void NoteOutcome(const std::shared_ptr<grpc::Channel>& used, const absl::Status& outcome);

 private:
  absl::Status Invoke(const google::protobuf::Message& request, google::protobuf::Message& response,
                      const Deadline& deadline);
  absl::Status InvokePatiently(const google::protobuf::Message& request,
                               google::protobuf::Message& response, const Deadline& deadline);

  const std::vector<Address> addresses_;
  const SharedCredentials credentials_;
  const pb::Role peer_;
  mutable absl::Mutex mutex_;
  Rotation rotation_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<grpc::Channel> connection_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::rpc
