#include "common/base/ids.h"

#include <openssl/rand.h>

#include "common/base/status.h"

namespace evenfs {

uint64_t RandomNumber() {
  uint64_t number = 0;
  CHECK(RAND_bytes(reinterpret_cast<unsigned char*>(&number), sizeof number) == 1);
  return number;
}

std::string RandomIdentity() {
  return fmt::format("{:016x}{:016x}", RandomNumber(), RandomNumber());
}

}  // namespace evenfs
