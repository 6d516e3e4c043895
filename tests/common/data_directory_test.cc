#include "common/io/data_directory.h"

#include "proto/records.pb.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"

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

TEST(DataDirectory, KeepsItsIdentityAndItsFeaturesWhenItIsUpgraded) {
  const TempDirectory scratch;
  auto claimed = Must(DataDirectory::Claim(scratch.path(), "node"));
  claimed->Keep();
  pb::Identity identity;
  identity.set_id("disk");
  Must(claimed->WriteIdentity(identity));
  Must(claimed->Require(Features::Known()));
  claimed.reset();
  claimed = Must(DataDirectory::Claim(scratch.path(), "node"));
  EXPECT_EQ(claimed->features(), Features::Known());
  identity.Clear();
  ASSERT_TRUE(Must(claimed->ReadIdentity(identity)));
  EXPECT_EQ(identity.id(), "disk");
}

TEST(DataDirectory, RefusesAFeatureThatThisProgramLacks) {
  const TempDirectory scratch;
  WriteFile(scratch / "FORMAT",
            "\xef\xbb\xbf"
            "Evenfs node 2\r\n\r\nVersions, later\r\n");
  EXPECT_THAT(DataDirectory::Claim(scratch.path(), "node"),
              FailsWith(Code::kFailedPrecondition, "this evenfs lacks (later); upgrade evenfs"));
}

}  // namespace
}  // namespace evenfs::test
