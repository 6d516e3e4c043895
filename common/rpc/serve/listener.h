#pragma once

#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "common/rpc/address.h"
#include "common/rpc/method.h"
#include "common/version/features.h"

namespace grpc {
class Server;
class ServerCredentials;
}  // namespace grpc

namespace evenfs::rpc {

class Acceptor;
class CallThreads;
class GuardedService;

// Serves methods on one address until it is destroyed.
class Listener {
 public:
  // If `access_control` is given, TCP is served over TLS. A caller that lacks a `required` feature
  // is refused. `access_control`, `required` and the services must outlive the listener. Fails if
  // the address is taken.
  static absl::StatusOr<std::unique_ptr<Listener>> Start(const Address& address,
                                                         const std::vector<Methods>& services,
                                                         const AccessControl* access_control,
                                                         const RequiredFeatures& required,
                                                         const LeaderCheck& leads = nullptr);

  // Cancels the calls in progress, and waits for their handlers to return.
  ~Listener();

  // The bound address. If port 0 was requested, this has the port that the kernel chose.
  const Address& address() const { return address_; }

 private:
  explicit Listener(Address address);

  const Address address_;
  std::unique_ptr<GuardedService> service_;
  std::shared_ptr<grpc::ServerCredentials> credentials_;
  std::unique_ptr<CallThreads> threads_;
  std::unique_ptr<grpc::Server> server_;
  std::unique_ptr<Acceptor> acceptor_;
};

}  // namespace evenfs::rpc
