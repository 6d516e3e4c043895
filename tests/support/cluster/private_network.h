#pragma once

#include <string>

#include "common/base/descriptor.h"

namespace evenfs::test {

// While it lives, this thread and the processes that it starts have a loopback network of their
// own. Calls by gRPC from this process may still go to the outer one.
class PrivateNetwork {
 public:
  PrivateNetwork();
  PrivateNetwork(const PrivateNetwork&) = delete;
  PrivateNetwork& operator=(const PrivateNetwork&) = delete;
  ~PrivateNetwork();

 private:
  Descriptor outer_;
};

// One all of whose packets are kept.
class TappedNetwork : public PrivateNetwork {
 public:
  TappedNetwork();

  // The packets since the last call, end to end. Throws if any was missed.
  std::string Captured();

 private:
  Descriptor tap_;
};

}  // namespace evenfs::test
