#pragma once

#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "common/base/descriptor.h"
#include "common/rpc/address.h"

namespace evenfs::rpc {

// Listens on an address, and accepts its connections on a thread of its own. gRPC's own listener
// stops for good when the process is out of descriptors for a moment. This one goes on, and it
// turns callers away before they can take the descriptors that the process needs for its files.
class Acceptor {
 public:
  // Gets the listening socket, and a connection that it must close.
  using Handler = std::function<void(int listener, int connection)>;

  // Fails if the address is taken. A Unix socket is private to its owner.
  static absl::StatusOr<std::unique_ptr<Acceptor>> Bind(const Address& address);
  ~Acceptor();

  // With the port that the kernel chose, if it was asked to.
  const Address& address() const { return address_; }

  // Until then, callers wait.
  absl::Status Start(Handler handler);

 private:
  explicit Acceptor(Address address) : address_(std::move(address)) {}

  absl::Status BindSocket();
  absl::Status BindPort();
  absl::Status Accept(int listener, const Handler& handler) const;

  Address address_;
  std::vector<Descriptor> sockets_;
  Descriptor stop_;
  std::jthread thread_;
};

}  // namespace evenfs::rpc
