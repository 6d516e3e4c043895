#pragma once

#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "common/rpc/address.h"

namespace grpc {
class Server;
class Service;
}  // namespace grpc

namespace evenfs::rpc {

// Serves gRPC services on one address until it is destroyed.
class Listener {
 public:
  // The services must outlive the listener. Fails if the address is taken.
  static absl::StatusOr<std::unique_ptr<Listener>> Start(
      const Address& address, const std::vector<grpc::Service*>& services);
  // Cancels the calls in progress, and waits for their handlers to return.
  ~Listener();

  // With the port that the kernel chose, if it was asked to.
  const Address& address() const { return address_; }

 private:
  Listener(Address address, std::unique_ptr<grpc::Server> server);

  Address address_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace evenfs::rpc
