#pragma once

#include <string>
#include <thread>
#include <vector>

#include "tests/support/cluster/reserved_port.h"
#include "tests/support/files.h"

namespace evenfs::test {

// A relay to a TCP port on loopback. In the data that callers send, it replaces `from` with `to`,
// which must have the same length.
class GarblingLink {
 public:
  GarblingLink(const std::string& target, std::string from, std::string to);
  ~GarblingLink();

  const std::string& address() const { return port_.address(); }

 private:
  void Accept(const std::string& target);
  void Relay(int source, int sink, bool garbles) const;

  const std::string from_;
  const std::string to_;
  ReservedPort port_;
  Descriptor listener_;
  // Only the accepting thread uses `sockets_` and `relays_`, until that thread has ended.
  std::vector<Descriptor> sockets_;
  std::vector<std::jthread> relays_;
  std::jthread acceptor_;
};

}  // namespace evenfs::test
