// `up` and `down`, in the background as people run them.
#include <fcntl.h>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Up : public testing::Test {
 protected:
  Words UpCommand(const Words& flags = {}) {
    return Evenfs(Words{"up", mount_point_, "--data", data_} + flags);
  }
  void Down() { MustRun(Evenfs({"down", mount_point_})); }

  TempDirectory scratch_;
  Path mount_point_ = scratch_.Make("mnt");
  Path data_ = scratch_ / "data";
};

TEST_F(Up, MakesAVolumeAndReopensItWithItsOptions) {
  const std::string made = MustRun(UpCommand({"--code", "2+1", "--nodes", "4"}));
  EXPECT_THAT(made, HasSubstr("Made the volume"));
  EXPECT_THAT(made, HasSubstr("all 4 nodes share one disk"));
  MakeSampleTree(mount_point_);
  const TreeDescription expected = DescribeTree(mount_point_);
  Down();
  EXPECT_TRUE(is_empty(mount_point_));

  EXPECT_THAT(MustRun(UpCommand()), HasSubstr("Opened the volume"));
  EXPECT_EQ(Difference(expected, DescribeTree(mount_point_)), "");
  EXPECT_THAT(MustRun(Evenfs({"status", mount_point_})), HasSubstr("code 2+1"));
  Down();
}

TEST_F(Up, TheFlagsThatMadeAVolumeStillOpenItAfterItsDisksHaveChanged) {
  for (const Words& disks :
       {Words{"--nodes", "3"},
        Words{"--disk", scratch_ / "a", "--disk", scratch_ / "b", "--disk", scratch_ / "c"}}) {
    data_ = scratch_ / ("data" + disks[0]);
    const Words first = UpCommand(Words{"--code", "2+1"} + disks);
    MustRun(first);
    WriteFile(mount_point_ / "file", "abc");
    Down();
    MustRun(first +
            Words{"--add-disk", data_.string() + "-d", "--add-disk", data_.string() + "-e"});
    for (const char* verb : {"drain", "remove"})
      MustRun(Evenfs({"node", verb, "node2", mount_point_}));
    // The first start forgets the disk, and the second finds it forgotten.
    for (int start = 0; start < 2; ++start) {
      Down();
      const Outcome opened = RunCommand(first);
      ASSERT_THAT(opened.output, HasSubstr("all 4 nodes are up")) << opened;
      EXPECT_EQ(opened.errors.find("/b has left the volume") != std::string::npos,
                disks[0] == "--disk");
      EXPECT_EQ(ReadFile(mount_point_ / "file"), "abc");
    }
    Down();
  }
}

TEST_F(Up, AStartThatChangesNothingLeavesNothingForARecoveryToMiss) {
  for (const bool writes : {true, false}) {
    MustRun(UpCommand({"--code", "1+1", "--disk", scratch_ / "a", "--disk", scratch_ / "b"}));
    if (writes) WriteFile(mount_point_ / "file", "abc");
    Down();
  }
  EXPECT_EQ(JsonOf({"recover", "--data", scratch_ / "new", "--disk", scratch_ / "a",
                    scratch_ / "b"})["lacks_commits"],
            false);
}

TEST_F(Up, TakesAnyBytesAndAnyLengthInItsPaths) {
  for (const std::string& name : {std::string("a b\\ [c]?#%41"), std::string("a,b"),
                                  std::string("\n\xff$(x)"), std::string(200, 'x')}) {
    mount_point_ = scratch_.Make("mnt" + name);
    data_ = scratch_ / ("data" + name);
    MustRun(UpCommand());
    WriteFile(mount_point_ / "file", "abc");
    MustRun(Evenfs({"sync", mount_point_ / ""}));
    EXPECT_THAT(MustRun(Evenfs({"status", "--json", mount_point_})),
                HasSubstr("\"logical_bytes\": 3"));
    Down();
  }
}

TEST_F(Up, RunsDegradedWithoutADiskAndDoesNotAdoptTheEmptyDirectory) {
  MustRun(UpCommand({"--code", "2+1", "--disk", scratch_ / "a", "--disk", scratch_ / "b", "--disk",
                     scratch_ / "c"}));
  const std::string content = Random().Bytes(3 * kMiB);
  WriteFile(mount_point_ / "file", content);
  Down();
  rename(scratch_ / "b", scratch_ / "unmounted");
  scratch_.Make("b");

  const Outcome degraded = RunCommand(UpCommand());
  EXPECT_EQ(degraded.exit_code, 0);
  EXPECT_THAT(degraded.output, HasSubstr("degraded"));
  EXPECT_THAT(degraded.errors, HasSubstr("/b no longer holds its node"));
  EXPECT_EQ(Digest(ReadFile(mount_point_ / "file")), Digest(content));
  Down();
  EXPECT_TRUE(is_empty(scratch_ / "b"));

  rename(scratch_ / "unmounted", scratch_ / "b");
  EXPECT_THAT(MustRun(UpCommand()), HasSubstr("healthy"));
  Down();
}

TEST_F(Up, WaitsForAPredecessorThatWasOnlyUnmounted) {
  MustRun(UpCommand());
  const std::string content = Random().Bytes(30 * kMiB);
  WriteFile(mount_point_ / "file", content);
  MustRun({"umount", "--internal-only", mount_point_});
  MustRun(UpCommand());
  EXPECT_EQ(Digest(ReadFile(mount_point_ / "file")), Digest(content));
  Down();
}

TEST_F(Up, DownRefusesAMountThatIsInUse) {
  MustRun(UpCommand());
  {
    const Descriptor file = OpenFile(mount_point_ / "open", O_WRONLY | O_CREAT);
    const Outcome outcome = RunCommand(Evenfs({"down", mount_point_}));
    EXPECT_EQ(outcome.exit_code, 1);
    EXPECT_THAT(outcome.errors, HasSubstr("is in use"));
  }
  Down();
}

}  // namespace
}  // namespace evenfs::test
