#include "common/io/data_directory.h"

#include "common/io/envelope.h"
#include "proto/records.pb.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

TEST(DataDirectory, IsUndoneUnlessKept) {
  const TempDirectory scratch;
  WriteFile(scratch.Make("old") / "mine", "stays");
  const TreeDescription before = DescribeTree(scratch.path(), Times::kIgnore);
  for (const char* name : {"new/deep", "old"}) {
    const auto claimed = Must(DataDirectory::Claim(scratch / name, "node"));
    WriteFile(claimed->path() / "half made", "");
  }
  EXPECT_EQ(Difference(before, DescribeTree(scratch.path(), Times::kIgnore)), "");
}

TEST(DataDirectory, HasOneUserAndOneRole) {
  const TempDirectory scratch;
  auto claimed = Must(DataDirectory::Claim(scratch.path(), "node"));
  claimed->Keep();
  EXPECT_THAT(DataDirectory::Claim(scratch.path(), "node"),
              FailsWith(Code::kFailedPrecondition, "in use"));
  claimed.reset();
  EXPECT_THAT(DataDirectory::Claim(scratch.path(), "meta"),
              FailsWith(Code::kFailedPrecondition, "holds the data of 'node'"));
}

TEST(DataDirectory, ReadsAFormatFileThatAnEditorHasSaved) {
  const TempDirectory scratch;
  WriteFile(scratch / "FORMAT", "\xef\xbb\xbf\r\nEvenfs Node 1\r\n\r\n");
  EXPECT_TRUE(DataDirectory::Claim(scratch.path(), "node").ok());
}

TEST(Envelope, NoticesEveryFlippedByte) {
  pb::Identity identity;
  identity.set_id("abc");
  const std::string enclosed = Enclose("EVENFSID", identity);
  ForgetfulDisk disk;
  for (size_t i = 0; i <= enclosed.size(); ++i) {
    std::string stored = enclosed;
    if (i < stored.size()) stored[i] ^= 4;
    const auto file = Must(disk.Create("/file"));
    Must(file->Write(0, {stored}));
    EXPECT_EQ(ReadEnvelope(*file, "EVENFSID", identity).status().code(),
              i < stored.size() ? Code::kDataLoss : Code::kOk);
  }
}

TEST(Disk, AnAtomicWriteLeavesTheOldOrTheNewAfterAPowerCut) {
  for (size_t changes = 0;; ++changes) {
    ForgetfulDisk disk;
    Must(disk.WriteAtomically("/file", "old"));
    disk.FailAfter(changes);
    const bool written = disk.WriteAtomically("/file", "new").ok();
    disk.CutPower();
    ASSERT_EQ(Must(disk.ReadSmallFile("/file")), written ? "new" : "old");
    if (written) break;
  }
}

}  // namespace
}  // namespace evenfs::test
