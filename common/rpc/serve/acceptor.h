#pragma once

#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "common/base/descriptor.h"
#include "common/rpc/address.h"

namespace evenfs::rpc {

// Listens on an address, and accepts connections on a thread of its own. It replaces gRPC's
// listener, which stops for good if the process briefly runs out of file descriptors. An Acceptor
// survives that, and also refuses connections before they can use up the descriptors that the
// process needs for its files.
class Acceptor {
 public:
  // Receives the listening socket and a new connection. The handler takes ownership of the
  // connection.
  using Handler = std::function<void(int listener, int connection)>;

  // Fails if the address is taken. A Unix socket is private to its owner.
  static absl::StatusOr<std::unique_ptr<Acceptor>> Bind(const Address& address);
  ~Acceptor();

  // The bound address. If port 0 was requested, this has the port that the kernel chose.
  const Address& address() const { return address_; }

  // Starts accepting. Connections that arrive earlier wait in the kernel's queue.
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
