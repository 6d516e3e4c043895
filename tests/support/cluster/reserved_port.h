#pragma once

#include <string>

#include "common/base/descriptor.h"

namespace evenfs::test {

// A port that the kernel chose. It stays reserved while this object exists, so servers can stop and
// restart on it.
class ReservedPort {
 public:
  ReservedPort();
  const std::string& address() const { return address_; }

 private:
  Descriptor socket_;
  std::string address_;
};

}  // namespace evenfs::test
