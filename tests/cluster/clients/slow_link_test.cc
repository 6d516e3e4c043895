#include <fcntl.h>
#include <unistd.h>

#include "tests/cluster/clients/fixture.h"
#include "tests/support/faults/mount_links.h"

namespace evenfs::test {
namespace {

class SlowLink : public testing::Test {
 protected:
  MountLinks links_;
  Cluster cluster_{ThreeNodes()};
  MountDaemon& mount_ = links_.Mount(cluster_, {"-o", "timeout=5"});
};

// Each shard takes longer than a ping may.
TEST_F(SlowLink, ABackupIsSentOnceWhileAnotherMountListsIt) {
  const MountDaemon& other = links_.Mount(cluster_);
  Shell(mount_, "printf start >backup; sync .");
  links_.Throttle(0, 1000);
  const std::string content = Random().Bytes(5 * kMiB / 2);
  WriteFile(mount_ / "backup", content);
  MustRun({"ls", "-l", other.path()});
  EXPECT_EQ(file_size(other / "backup"), 5);
  Shell(mount_, "printf more >next");
  EXPECT_EQ(Digest(ReadFile(other / "backup")), Digest(content));
  mount_.Commit();
  EXPECT_LT(links_.BytesCarried(0), content.size() * 3 / 2 * 125 / 100);
  EXPECT_THAT(mount_.log(), testing::Not(testing::HasSubstr("warning")));
}

TEST_F(SlowLink, ACommitThatTakesLongerThanALeaseLastsGetsThrough) {
  const MountDaemon& other = links_.Mount(cluster_);
  create_directory(mount_ / "names");
  mount_.Commit();
  links_.Throttle(0, 1000);
  const std::string target(PATH_MAX - 1, 't');
  for (int i = 0; i < 900; ++i) create_symlink(target, mount_ / "names" / std::to_string(i));
  MustRun({"ls", other / "names"});
  mount_.Commit();
  EXPECT_EQ(DescribeTree(other / "names").size(), 900);
  EXPECT_THAT(mount_.log(), testing::Not(testing::HasSubstr("warning")));
}

TEST_F(SlowLink, TheStartOfAFileDoesNotWaitBehindReadAhead) {
  const std::string content = Random().Bytes(40 * kMiB);
  WriteFile(mount_ / "file", content);
  mount_.Commit();
  const MountDaemon& reader = links_.Mount(cluster_);
  links_.Throttle(1, 10'000);
  std::string start;
  EXPECT_EQ(ReadOn(OpenFile(reader / "file", O_RDONLY), start, kMiB), 0);
  EXPECT_LT(links_.BytesCarried(1), 4 * kMiB);
  EXPECT_EQ(Digest(start), Digest(content.substr(0, kMiB)));
}

// Only the least time is checked, which no load on the machine can undercut.
TEST_F(SlowLink, AMountKeepsToItsLimitInBothDirections) {
  MountDaemon& limited = cluster_.Mount({"-o", "BwLimit=1MB/s"});
  const std::string content = Random().Bytes(3'000'000);
  absl::Time start = MonotonicNow();
  WriteFile(limited / "file", content);
  limited.Commit();
  EXPECT_GT(MonotonicNow() - start, absl::Seconds(4));
  limited.Restart();
  start = MonotonicNow();
  EXPECT_EQ(Digest(ReadFile(limited / "file")), Digest(content));
  EXPECT_GT(MonotonicNow() - start, absl::Milliseconds(1500));
  for (const char* option : {"bwlimit=fast", "bwlimit=1kbit"}) {
    EXPECT_EQ(
        RunCommand(Evenfs({"mount", cluster_.address(), limited.path(), "-o", option})).exit_code,
        2);
  }
}

}  // namespace
}  // namespace evenfs::test
