// The interface for calling RPC methods. A method is identified by the type of its request, which
// no two methods share, so that callers need none of gRPC's headers.
#pragma once

#include <google/protobuf/message.h>

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "common/base/deadline.h"
#include "common/base/status.h"
#include "common/rpc/address.h"
#include "common/rpc/call/address_rotation.h"
#include "common/rpc/credentials.h"
#include "proto/methods.h"

namespace grpc {
class Channel;
}

namespace evenfs::rpc {

// A connection that is made on demand. Thread-safe.
class Channel {
 public:
  // Pings detect a peer that has frozen or vanished. But they queue behind a request that is being
  // sent, so a channel for large requests may need to do without them.
  enum class Pings : uint8_t { kRegular, kNone };

  // `addresses` must not be empty. After a failure to connect, the next address is tried.
  Channel(std::vector<Address> addresses, SharedCredentials credentials,
          pb::Role peer = pb::ROLE_SERVER, Pings pings = Pings::kRegular)
      : addresses_(std::move(addresses)),
        credentials_(std::move(credentials)),
        peer_(peer),
        pings_(pings),
        rotation_(addresses_.size()) {}

  // Makes one attempt. Fails with Unavailable if the peer cannot be reached, in which case the call
  // may still have run.
  template <typename Request, typename Response = ResponseTo<Request>>
  absl::StatusOr<Response> Call(const Request& request, const Deadline& deadline) {
    Response response;
    RETURN_IF_ERROR(Invoke(request, response, deadline));
    return response;
  }

  // Retries until the peer is reached or the deadline passes, so the request must be safe to
  // repeat.
  template <typename Request, typename Response = ResponseTo<Request>>
  absl::StatusOr<Response> CallWithRetry(const Request& request, const Deadline& deadline) {
    Response response;
    RETURN_IF_ERROR(InvokeWithRetry(request, response, deadline));
    return response;
  }

  // Makes one attempt at a method that has a stream of responses, and passes each to `consume`. It
  // has no timeout. Once a response has come, a lost connection is reported as Aborted, because a
  // repeat would give that response again.
  template <typename Request, typename Response = ResponseTo<Request>>
  absl::Status CallForStream(const Request& request,
                             const std::function<void(const ResponseTo<Request>&)>& consume) {
    Response response;
    return InvokeForStream(request, response, [&] { consume(response); });
  }

  const std::vector<Address>& addresses() const { return addresses_; }
  // The address that is currently in use.
  const Address& address() const;
  // How often a connection has been lost, or could not be made.
  uint64_t failures() const { return failures_; }

  std::shared_ptr<grpc::Channel> Connection();
  // Records how a call on the connection `used` ended. A connection that has failed is dropped, so
  // that the next call reconnects at once. gRPC itself would fail calls until a back-off had
  // passed.
  void NoteOutcome(const std::shared_ptr<grpc::Channel>& used, const absl::Status& outcome);

 private:
  absl::Status Invoke(const google::protobuf::Message& request, google::protobuf::Message& response,
                      const Deadline& deadline);
  absl::Status InvokeForStream(const google::protobuf::Message& request,
                               google::protobuf::Message& response,
                               const std::function<void()>& consume);
  absl::Status InvokeWithRetry(const google::protobuf::Message& request,
                               google::protobuf::Message& response, const Deadline& deadline);

  const std::vector<Address> addresses_;
  const SharedCredentials credentials_;
  const pb::Role peer_;
  const Pings pings_;
  std::atomic<uint64_t> failures_ = 0;
  mutable absl::Mutex mutex_;
  AddressRotation rotation_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<grpc::Channel> connection_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::rpc
