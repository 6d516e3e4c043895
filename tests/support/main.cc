#include <gmock/gmock.h>

#include <cstdlib>

#include "common/process/log.h"
#include "tests/support/random.h"

int main(int argc, char** argv) {
  testing::InitGoogleMock(&argc, argv);
  evenfs::LogToStderr();
  const std::string parameters = "seed=" + std::to_string(evenfs::test::Seed());
  setenv("RC_PARAMS", parameters.c_str(), /*replace=*/0);  // NOLINT(concurrency-mt-unsafe)
  return RUN_ALL_TESTS();
}
