#pragma once

#include <string>

#include "common/base/descriptor.h"

namespace evenfs::test {

// While this object exists, the calling thread and the processes that it starts have a loopback
// network of their own. gRPC calls from the test process may still use the outer network.
class PrivateNetwork {
 public:
  PrivateNetwork();
  PrivateNetwork(const PrivateNetwork&) = delete;
  PrivateNetwork& operator=(const PrivateNetwork&) = delete;
  ~PrivateNetwork();

 private:
  Descriptor outer_;
};

// A private network that captures all its packets.
class TappedNetwork : public PrivateNetwork {
 public:
  TappedNetwork();

  // Returns the packets since the last call, concatenated. Throws if any packet was missed.
  std::string Captured();

 private:
  Descriptor tap_;
};

}  // namespace evenfs::test
