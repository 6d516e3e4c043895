// What `evenfs restore` writes, keeps and refuses.

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>

#include "absl/cleanup/cleanup.h"
#include "backup/restore/target_directory.h"
#include "common/base/units.h"
#include "tests/cluster/backup/fixture.h"

namespace evenfs::test {
namespace {

class RestoreCommand : public BackupFixture {
 protected:
  Words Arguments(const Words& flags = {}) const { return Words{"/dest/source", target_} + flags; }

  Path Temporary(const std::string& name) const {
    return target_ / backup::TargetDirectory(Descriptor(), "", true).TemporaryName(name);
  }

  const Path target_ = local_ / "target";
};

TEST_F(RestoreCommand, KeepsHolesAndPathsOfAnyLengthAndInheritsNoAcl) {
  WriteFile(source_ / "sparse", "start");
  WriteAt(source_ / "sparse", 900 * kGiB, "middle");
  resize_file(source_ / "sparse", 1000 * kGiB);
  const std::string descend = fmt::format(
      "for i in $(seq 30); do mkdir -p {0} && cd -P {0} || exit; done; ", std::string(200, 'd'));
  MustRun({"env", "-C", source_, "bash", "-c", descend + "echo deep >file"});
  BackUp();
  MustRun({"setfacl", "-d", "-m", "u:77:rwx", local_.path()});
  Run("restore", Arguments());
  const struct stat sparse = StatOf(target_ / "sparse");
  EXPECT_EQ(sparse.st_size, 1000 * kGiB);
  EXPECT_LE(sparse.st_blocks, StatOf(source_ / "sparse").st_blocks);
  std::string middle(6, ' ');
  Must(pread(OpenFile(target_ / "sparse", O_RDONLY).get(), middle.data(), 6, 900 * kGiB));
  EXPECT_EQ(middle, "middle");
  EXPECT_EQ(MustRun({"env", "-C", target_, "bash", "-c", descend + "cat file"}), "deep\n");
  EXPECT_EQ(MustRun({"getfacl", "--skip-base", target_, target_ / "sparse"}), "");
  EXPECT_EQ(Run("restore", Arguments())["present_files"], 2);
  MustRun({"rm", "-rf", source_, target_});
}

TEST_F(RestoreCommand, OverwritesNothingUnlessToldNotEvenAFileWithTheSameSizeAndTime) {
  MakeSampleTree(source_);
  BackUp();
  Run("restore", Arguments());
  const struct stat before = StatOf(target_ / "large");
  WriteAt(target_ / "large", 4 * kMiB, "rot");
  Must(utimensat(AT_FDCWD, (target_ / "large").c_str(),
                 std::array{before.st_atim, before.st_mtim}.data(), 0));
  remove(target_ / "pipe");
  const std::string rotten = ReadFile(target_ / "large");
  ExpectFailure(Try("restore", Arguments()), 3, "add --overwrite");
  EXPECT_EQ(Digest(ReadFile(target_ / "large")), Digest(rotten));
  EXPECT_TRUE(is_fifo(target_ / "pipe"));
  EXPECT_EQ(Run("restore", Arguments({"--overwrite"}))["restored_files"], 2);
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(target_)), "");

  // What is there already is compared without the nodes.
  cluster_.KillNodes({0, 1, 2});
  EXPECT_EQ(Run("restore", Arguments())["restored_files"], 0);
}

TEST_F(RestoreCommand, NeverWritesOutsideTheTarget) {
  local_.Make("source/directory");
  for (const char* name : {"directory/file", "file", "linked", "planted"})
    WriteFile(source_ / name, "restored");
  BackUp();
  const Path outside = local_.Make("outside");
  WriteFile(outside / "file", "outside");
  create_directory(target_);
  create_symlink(outside, target_ / "directory");
  create_symlink(outside / "file", target_ / "file");
  create_hard_link(outside / "file", target_ / "linked");
  create_hard_link(outside / "file", Temporary("planted"));
  create_symlink(outside / "new", Temporary("file"));
  EXPECT_EQ(Run("restore", Arguments(), 3)["problem_count"], 3);
  Run("restore", Arguments({"--overwrite"}));
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(target_)), "");
  EXPECT_EQ(DescribeTree(outside).size(), 1);
  EXPECT_EQ(ReadFile(outside / "file"), "outside");
}

TEST_F(RestoreCommand, GoesOnWithinALargeFileAndTrustsNoneOfItUnchecked) {
  WriteFile(source_ / "large", Random().Bytes(24 * kMiB));
  BackUp();
  const Path partial = Temporary("large");
  Process killed(Command("restore", Arguments({"--bwlimit", "8MB/s"})));
  Eventually([&] { return exists(partial) && file_size(partial) > 9 * kMiB; });
  killed.Stop(SIGKILL);
  EXPECT_FALSE(exists(target_ / "large"));
  WriteAt(partial, 8 * kMiB + 1, "as after a power cut");
  EXPECT_EQ(Run("restore", Arguments())["fetched_bytes"], 16 * kMiB);
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(target_)), "");
}

TEST_F(RestoreCommand, RestoresAllThatCanBeReadAndListsTheRest) {
  WriteFile(source_ / "lost", Random().Bytes(3 * kMiB));
  BackUp();
  const std::array lost = {cluster_.ShardFiles(0), cluster_.ShardFiles(1)};
  WriteFile(source_ / "sound", Random(1).Bytes(3 * kMiB));
  BackUp();
  for (const std::vector<Path>& shards : lost) {
    for (const Path& shard : shards) remove(shard);
  }
  const nlohmann::json summary = Run("restore", Arguments(), 3);
  ASSERT_EQ(summary["problems"].size(), 1);
  EXPECT_EQ(summary["problems"][0]["path"], (target_ / "lost").string());
  remove(source_ / "lost");
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(target_)), "");
}

TEST_F(RestoreCommand, AFullTargetEndsItAndTheNextRunCompletesIt) {
  MakeSampleTree(source_);
  BackUp();
  create_directory(target_);
  Must(mount("none", target_.c_str(), "tmpfs", 0, "size=3m,mode=755"));
  const absl::Cleanup unmount = [&] { umount2(target_.c_str(), MNT_DETACH); };
  ExpectFailure(Try("restore", Arguments()), 1, "No space left on device");
  Must(mount("none", target_.c_str(), "tmpfs", MS_REMOUNT, "size=30m"));
  Run("restore", Arguments());
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(target_)), "");
}

TEST_F(RestoreCommand, LeavesTheAttributesOfADirectoryThatIsInUseUnlessTold) {
  WriteFile(source_ / "file", "x");
  Must(chown(source_.c_str(), 1234, 1234));
  BackUp();
  create_directory(target_);
  Must(chmod(target_.c_str(), 01777));
  Run("restore", Arguments({"--include", "file", "--overwrite"}));
  ExpectFailure(Try("restore", Arguments()), 3, "the directory has another owner");
  EXPECT_EQ(MustRun({"stat", "-c", "%u %a", target_}), "0 1777\n");
  Run("restore", Arguments({"--overwrite"}));
  EXPECT_EQ(StatOf(target_).st_uid, 1234);
}

TEST_F(RestoreCommand, CopiesATreeThatWasItselfHalfRestored) {
  WriteFile(source_ / "file", "whole");
  WriteFile(source_ / Temporary("file").filename(), "half");
  BackUp();
  for (int run = 0; run < 2; ++run) Run("restore", Arguments());
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(target_)), "");
}

TEST_F(RestoreCommand, FollowsNoLinkThatIsStoredInTheVolume) {
  const MountDaemon& mount = cluster_.Mount();
  WriteFile(source_ / "file", "x");
  create_symlink(mount / "dest/source", source_ / "current");
  BackUp({"--snapshot", "old"});
  create_symlink(mount.path(), local_ / "shortcut");
  const Path stored = local_ / "shortcut/.snapshots/old/source/current";
  MustRun(Evenfs({"restore", stored, target_}));
  EXPECT_EQ(read_symlink(target_), mount / "dest/source");
  ExpectFailure(RunCommand(Evenfs({"restore", stored / "file", local_ / "file"})), 1,
                "is not a directory");
}

TEST_F(RestoreCommand, TakesOneFileOrWhatIsIncluded) {
  MakeSampleTree(source_);
  BackUp({"--snapshot", "monday"});
  Run("restore", {"/.snapshots/monday/source/link", local_.Make("into")});
  EXPECT_EQ(read_symlink(local_ / "into/link"), "d0/../large");
  Run("restore", Arguments({"--include", "f7", "--include", "/d1/e0", "--include", "!f21"}));
  TreeDescription expected = DescribeTree(source_);
  ASSERT_EQ(expected.erase("d1/e0/f21"), 1);
  std::erase_if(expected, [](const auto& entry) {
    return !entry.first.starts_with("d1/e0") &&
           !std::set<std::string>{"d1", "d2", "d2/e1", "d2/e1/f7"}.contains(entry.first);
  });
  EXPECT_EQ(Difference(expected, DescribeTree(target_)), "");
  ExpectFailure(Try("restore", {"/dest", local_ / "none", "--include", "x"}), 1, "nothing matches");
  ExpectFailure(Try("restore", {"/dest/other", local_ / "none"}), 1, "has no /dest/other");
  EXPECT_FALSE(exists(local_ / "none"));
}

TEST_F(RestoreCommand, GivesAnotherUserTheFilesAsTheirOwnWithoutSetuid) {
  local_.Make("source/closed");
  WriteFile(source_ / "closed/program", "x");
  MustRun({"setfattr", "-n", "user.note", "-v", "kept", source_ / "closed/program"});
  MustRun({"chmod", "4555", source_ / "closed/program"});
  MustRun({"chmod", "555", source_ / "closed"});
  BackUp();
  create_directory(target_);
  Must(chown(target_.c_str(), 1000, 1000));
  MustRun(AsUser(Command("restore", Arguments())));
  remove(target_ / "closed/program");
  for (int run = 0; run < 2; ++run) MustRun(AsUser(Command("restore", Arguments())));
  EXPECT_EQ(MustRun({"stat", "-c", "%u %a", target_ / "closed", target_ / "closed/program"}),
            "1000 555\n1000 555\n");
  EXPECT_EQ(MustRun({"getfattr", "--only-values", "-n", "user.note", target_ / "closed/program"}),
            "kept");
}

}  // namespace
}  // namespace evenfs::test
