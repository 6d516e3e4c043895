#include "common/io/envelope.h"

#include "proto/records.pb.h"
#include "tests/support/checks.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

TEST(Envelope, NoticesEveryFlippedByte) {
  pb::Identity identity;
  identity.set_id("abc");
  const std::string enclosed = Enclose(kIdentityFormat, identity);
  ForgetfulDisk disk;
  for (size_t i = 0; i <= enclosed.size(); ++i) {
    std::string stored = enclosed;
    if (i < stored.size()) stored[i] ^= 4;
    const auto file = Must(disk.Create("/file"));
    Must(file->Write(0, {stored}));
    EXPECT_EQ(ReadEnvelope(*file, kIdentityFormat, identity).status().code(),
              i < stored.size() ? Code::kDataLoss : Code::kOk);
  }
}

}  // namespace
}  // namespace evenfs::test
