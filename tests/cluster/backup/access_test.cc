// Whose token and key `evenfs backup` and `evenfs restore` use.

#include "tests/cluster/backup/fixture.h"

namespace evenfs::test {
namespace {

class BackupAccess : public BackupFixture {
 protected:
  BackupAccess()
      : BackupFixture(
            {.nodes = 3, .volume_flags = {"--code", "2+1"}, .tls = true, .encrypted = true}) {
    MakeSampleTree(source_);
  }

  Words WithToken(const Path& token, const Words& command) const {
    return Evenfs(command + Words{"--server", cluster_.address()} + cluster_.Showing(token) +
                  cluster_.KeyFlags());
  }
};

TEST_F(BackupAccess, APathInAMountUsesItsSecretsForRootButNotForAnotherUser) {
  const MountDaemon& mount = cluster_.Mount({"-o", "allow_other"});
  EXPECT_FALSE(exists(mount / "new"));
  JsonOf({"backup", source_, mount / "new/web", "--snapshot", "monday"});
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(mount / "new/web/source")), "");
  const Words restore = {"restore", mount / ".snapshots/monday/source", local_ / "back"};
  JsonOf(restore);
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(local_ / "back")), "");
  EXPECT_EQ(JsonOf(restore)["fetched_bytes"], 0);

  const Path open = local_.Make("open");
  permissions(open, std::filesystem::perms::all);
  ExpectFailure(RunCommand(AsUser(Evenfs({"restore", mount / "new", open / "stolen"}))), 1,
                "only to root and to its owner");
  ExpectFailure(RunCommand(AsUser(Evenfs({"backup", open, mount / "new"}))), 1, "only to root");
  EXPECT_TRUE(is_empty(open));
}

TEST_F(BackupAccess, AConfinedTokenReachesOnlyItsDirectoryAndAReadersWritesNothing) {
  Run("backup", {source_ / "d0", "/clients/web"});
  const Path token = cluster_.MakeToken({"--role", "mount", "--directory", "/clients/web"});
  MustRun(WithToken(token, {"backup", source_, "/clients/web/files", "--snapshot", "own"}));
  MustRun(WithToken(token, {"restore", "/.snapshots/own/source", local_ / "back"}));
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(local_ / "back")), "");
  ExpectFailure(RunCommand(WithToken(token, {"backup", source_, "/clients/web2"})), 1, "confined");
  ExpectFailure(RunCommand(WithToken(token, {"restore", "/clients/web/..", local_ / "x"})), 1,
                "confined");

  const Path reader = cluster_.MakeToken({"--role", "mount", "--read-only"});
  ExpectFailure(RunCommand(WithToken(reader, {"backup", source_, "/new"})), 1, "read-only");
  MustRun(WithToken(reader, {"restore", "/clients/web/files/source/large", local_ / "large"}));
  EXPECT_EQ(Digest(ReadFile(local_ / "large")), Digest(ReadFile(source_ / "large")));
}

}  // namespace
}  // namespace evenfs::test
