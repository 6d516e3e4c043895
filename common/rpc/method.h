// The interface for implementing RPC methods. As on the calling side, a method is identified by the
// type of its request, so that services need none of gRPC's headers.
#pragma once

#include <google/protobuf/message.h>

#include <functional>

#include "common/base/status.h"
#include "common/rpc/access_control.h"
#include "proto/methods.h"
#include "proto/records.pb.h"

namespace evenfs::rpc {

const google::protobuf::MethodDescriptor& MethodOf(const google::protobuf::Descriptor& request);
// Returns the method's path, such as "/evenfs.pb.Service/Method".
std::string PathOf(const google::protobuf::MethodDescriptor& method);

// Returns the error with which a server that is not the leader answers every call. Its code is
// Unavailable, so callers go on to the next address.
absl::Status NotLeading(std::string_view why);
bool IsNotLeading(const absl::Status& status);
// Returns OK if this server is the leader, and a NotLeading error otherwise. Must be thread-safe.
using LeaderCheck = std::function<absl::Status()>;

// A call whose caller has passed the method's access check. Only Cancelled is thread-safe.
class Call {
 public:
  virtual ~Call() = default;

  virtual const Caller& caller() const = 0;
  // The version and features that the caller has stated.
  virtual pb::Program program() const = 0;
  virtual bool Cancelled() const = 0;
  std::function<bool()> cancelled() const {
    return [this] { return Cancelled(); };
  }

  // Reads the next request, or returns false if there are no more. The caller's access and the
  // method's limits are checked again for each message.
  virtual absl::StatusOr<bool> Read(google::protobuf::Message& request) = 0;
  // Returns false if the response cannot be sent, for example because the caller has gone.
  virtual bool Write(const google::protobuf::Message& response) = 0;
};

struct Method {
  const google::protobuf::Descriptor* request;
  std::function<absl::Status(Call&)> serve;
};
using Methods = std::vector<Method>;

// Wraps a member function as a method with one request and one response. `service` must outlive the
// result.
template <typename Service, typename Request, typename Response>
Method Unary(Service* service,
             absl::Status (Service::*answer)(const Call&, const Request&, Response&)) {
  static_assert(std::is_same_v<Response, ResponseTo<Request>>);
  return {Request::descriptor(), [=](Call& call) {
            Request request;
            ASSIGN_OR_RETURN(const bool came, call.Read(request));
            if (!came) return absl::CancelledError("no request came");
            Response response;
            RETURN_IF_ERROR((service->*answer)(call, request, response));
            call.Write(response);
            return absl::OkStatus();
          }};
}

// Sends one response of a stream. Fails with Cancelled if the caller has gone.
template <typename Response>
using Send = std::function<absl::Status(const Response&)>;

// The same as Unary, for a method with one request and any number of responses.
template <typename Service, typename Request, typename Response>
Method Streaming(Service* service, absl::Status (Service::*answer)(const Call&, const Request&,
                                                                   const Send<Response>&)) {
  static_assert(std::is_same_v<Response, ResponseTo<Request>>);
  return {Request::descriptor(), [=](Call& call) {
            Request request;
            ASSIGN_OR_RETURN(const bool came, call.Read(request));
            if (!came) return absl::CancelledError("no request came");
            return (service->*answer)(call, request, [&](const Response& response) {
              return call.Write(response) ? absl::OkStatus() : absl::CancelledError("interrupted");
            });
          }};
}

}  // namespace evenfs::rpc
