// Serving methods. As in calling, a method is found by the type of its request, so that services
// need none of gRPC's headers.
#pragma once

#include <google/protobuf/message.h>

#include <functional>

#include "common/base/status.h"
#include "common/rpc/access_control.h"

namespace evenfs::rpc {

const google::protobuf::MethodDescriptor& MethodOf(const google::protobuf::Descriptor& request);
// As "/evenfs.pb.Service/Method".
std::string PathOf(const google::protobuf::MethodDescriptor& method);

// How a server that is not the leader answers every call. It is Unavailable, so callers go on to
// the next address.
absl::Status NotLeading(std::string_view why);
bool IsNotLeading(const absl::Status& status);
// Gives that, or OK. Thread-safe.
using LeaderCheck = std::function<absl::Status()>;

// A call that the method's rules have admitted. Only Cancelled is thread-safe.
class Call {
 public:
  virtual ~Call() = default;

  virtual const Caller& caller() const = 0;
  virtual bool Cancelled() const = 0;
  std::function<bool()> cancelled() const {
    return [this] { return Cancelled(); };
  }

  // False after the last. Each message is held to the rules again.
  virtual absl::StatusOr<bool> Read(google::protobuf::Message& request) = 0;
  // False if the caller has gone.
  virtual bool Write(const google::protobuf::Message& response) = 0;
};

struct Method {
  const google::protobuf::Descriptor* request;
  std::function<absl::Status(Call&)> serve;
};
using Methods = std::vector<Method>;

// A method with one request and one response.
template <typename Service, typename Request, typename Response>
Method Unary(Service* service,
             absl::Status (Service::*answer)(const Call&, const Request&, Response&)) {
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

}  // namespace evenfs::rpc
