#pragma once

#include <string>

#include "common/io/descriptor.h"

namespace evenfs::test {

// While it lives, this thread and the processes that it starts have a loopback network of their
// own, all of whose packets are kept.
class TappedNetwork {
 public:
  TappedNetwork();
  TappedNetwork(const TappedNetwork&) = delete;
  TappedNetwork& operator=(const TappedNetwork&) = delete;
  ~TappedNetwork();

  // The packets since the last call, end to end. Throws if any was missed.
  std::string Captured();

 private:
  Descriptor outer_;
  Descriptor tap_;
};

}  // namespace evenfs::test
