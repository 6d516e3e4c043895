// What `evenfs backup` stores, skips, deletes and refuses.

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"
#include "tests/cluster/backup/fixture.h"

namespace evenfs::test {
namespace {

using BackupCommand = BackupFixture;

std::vector<std::string> PathsBelow(const Path& root) {
  std::vector<std::string> paths;
  for (const auto& [path, description] : DescribeTree(root)) paths.push_back(path);
  return paths;
}

TEST_F(BackupCommand, WritesOrdinaryFilesThatShareChunksWithAMountsAndSkipsThemNextTime) {
  MakeSampleTree(source_);
  const nlohmann::json first = BackUp({"--snapshot", "monday", "--lock-for", "1d"});
  EXPECT_EQ(CountsIn(first), "128 0 0 0");
  EXPECT_GT(first["added_bytes"], 3 * kMiB);
  EXPECT_GT(first["snapshot"]["locked_until_time"], first["snapshot"]["time"]);
  EXPECT_FALSE(first["snapshot"]["incomplete"]);

  MountDaemon& mount = cluster_.Mount();
  for (const char* copy : {"dest/source", ".snapshots/monday/source"})
    EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(mount / copy)), "");
  const uint64_t chunks = cluster_.Status().counters().chunks();
  MustRun({"cp", "-a", source_, mount / "copied"});
  mount.Commit();
  EXPECT_EQ(cluster_.Status().counters().chunks(), chunks);

  const nlohmann::json second = BackUp();
  EXPECT_EQ(CountsIn(second), "0 0 128 0");
  EXPECT_EQ(second["read_bytes"], 0);
  const nlohmann::json third = BackUp({"--rehash"});
  EXPECT_EQ(CountsIn(third), "0 128 0 0");
  EXPECT_EQ(third["added_bytes"], 0);
  EXPECT_LT(second["snapshot"]["name"], third["snapshot"]["name"]);
  cluster_.Ask({"fsck"});
}

TEST_F(BackupCommand, IsDurableWhenItExits) {
  MakeSampleTree(source_);
  BackUp({"--no-snapshot"});
  cluster_.LoseServerAndRecover();
  ExpectExactCopy();
  EXPECT_TRUE(cluster_.Ask({"snapshot", "list"})["snapshots"].empty());
}

TEST_F(BackupCommand, UndoesWhatAMountHasChangedInTheCopyAndNotYetCommitted) {
  for (const char* name : {"deleted", "rewritten", "opened", "kept"})
    WriteFile(source_ / name, name);
  BackUp();
  const MountDaemon& mount = cluster_.Mount();
  const Path copy = mount / "dest/source";
  remove(copy / "deleted");
  const struct stat before = StatOf(copy / "rewritten");
  WriteAt(copy / "rewritten", 0, "R");
  Must(utimensat(AT_FDCWD, (copy / "rewritten").c_str(),
                 std::array{before.st_atim, before.st_mtim}.data(), 0));
  Must(chmod((copy / "opened").c_str(), 0666));
  WriteFile(copy / "added", "x");
  EXPECT_EQ(CountsIn(BackUp()), "1 2 1 1");
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(copy)), "");
}

TEST_F(BackupCommand, StoresAnUnchangedFileAgainIfItsCopyCannotBeReadWhichHealsOlderSnapshots) {
  MakeSampleTree(source_);
  BackUp({"--snapshot", "old"});
  for (const int node : {0, 1}) {
    for (const Path& shard : cluster_.ShardFiles(node)) remove(shard);
  }
  EXPECT_NE(cluster_.Admin({"scrub"}).exit_code, 0);
  WriteFile(source_ / "empty", "");
  const nlohmann::json summary = BackUp();
  EXPECT_GT(summary["added_bytes"], 3 * kMiB);
  ExpectExactCopy();
  EXPECT_EQ(ReadFile(Restored("/.snapshots/old/source") / "large"), ReadFile(source_ / "large"));
}

TEST_F(BackupCommand, LeavesOutWhatIsExcludedAndKeepsEarlierCopiesUnlessTold) {
  for (const char* directory : {"source/cache", "source/[logs]"}) local_.Make(directory);
  for (const char* file : {"a.c", "a.o", "cache/x", "[logs]/keep.log", "[logs]/x.log"})
    WriteFile(source_ / file, file);
  WriteFile(source_ / "cache/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n");
  WriteFile(local_ / "list", "\xef\xbb\xbf*.log\r\n\r\n# comment\r\n!keep.log\r\n");
  const Words excludes = {"--exclude", "*.o", "--exclude-from", local_ / "list",
                          "--exclude-caches"};
  BackUp();
  EXPECT_EQ(CountsIn(BackUp(excludes)), "0 0 3 0");
  EXPECT_EQ(CountsIn(BackUp(excludes + Words{"--delete-excluded"})), "0 0 3 3");
  EXPECT_THAT(
      PathsBelow(Restored("/dest/source")),
      testing::ElementsAre("[logs]", "[logs]/keep.log", "a.c", "cache", "cache/CACHEDIR.TAG"));
  MustRun(Words{"env", "-C", source_} + Command("backup", {"[logs]", ".", "/other"}));
  EXPECT_EQ(ReadFile(Restored("/other") / "[logs]/x.log"), "[logs]/x.log");
  ExpectExactCopy("/other/source");
}

TEST_F(BackupCommand, ADryRunListsTheChangesAndMakesNone) {
  for (const char* name : {"changed", "gone", "same"}) WriteFile(source_ / name, name);
  EXPECT_EQ(CountsIn(BackUp({"--dry-run"})), "3 0 0 0");
  EXPECT_EQ(cluster_.Status().counters().inodes(), 1);
  BackUp();
  const TreeDescription before = DescribeTree(source_);
  WriteFile(source_ / "changed", "now");
  rename(source_ / "gone", source_ / "new");
  EXPECT_THAT(MustSucceed(Try("backup", {source_, "/dest", "--dry-run"})),
              testing::StartsWith(fmt::format(
                  "change {0}/changed\ndelete {0}/gone\nadd    {0}/new\n", source_.string())));
  EXPECT_EQ(Difference(before, DescribeTree(Restored("/dest/source"))), "");
  EXPECT_EQ(cluster_.Ask({"snapshot", "list"})["snapshots"].size(), 1);
}

TEST_F(BackupCommand, AnUnreadableFileOrDirectoryIsNamedAndKeepsItsEarlierVersion) {
  local_.Make("source/closed");
  for (const char* name : {"closed/inside", "open", "secret\x1b"}) WriteFile(source_ / name, "old");
  MustRun({"chown", "-R", "1000", source_});
  const Words backup = AsUser(Command("backup", {source_, "/dest"}));
  MustRun(backup);
  for (const char* name : {"closed/inside", "open", "secret\x1b"}) WriteFile(source_ / name, "new");
  MustRun({"chmod", "0", source_ / "closed", source_ / "secret\x1b"});
  const Outcome outcome = RunCommand(backup);
  ExpectFailure(outcome, 3, "source/closed: cannot open it: Permission denied");
  ExpectFailure(outcome, 3, "source/secret\\x1b: cannot open it");
  const Path copy = Restored("/dest/source");
  EXPECT_EQ(
      ReadFile(copy / "closed/inside") + ReadFile(copy / "open") + ReadFile(copy / "secret\x1b"),
      "oldnewold");
  EXPECT_EQ(cluster_.Ask({"snapshot", "list"})["snapshots"].size(), 2);
}

TEST_F(BackupCommand, AFileThatKeepsChangingIsNamedAndKeepsItsEarlierVersion) {
  WriteFile(source_ / "busy", Random().Bytes(8 * kMiB));
  BackUp();
  const std::string earlier = ReadFile(source_ / "busy");
  WriteFile(source_ / "quiet", "new");
  // The writer outranks the backup, and shares its processor, so it runs during every read.
  Process writer({"taskset", "1", "sh", "-c", "echo started >&2; while :; do echo x >>\"$0\"; done",
                  source_ / "busy"});
  writer.AwaitLine("started");
  const Outcome outcome =
      RunCommand(Words{"taskset", "1", "nice", "-n", "5"} + Command("backup", {source_, "/dest"}));
  ExpectFailure(outcome, 3, "source/busy: it keeps changing");
  const Path copy = Restored("/dest/source");
  EXPECT_THAT(PathsBelow(copy), testing::ElementsAre("busy", "quiet"));
  EXPECT_EQ(Digest(ReadFile(copy / "busy")), Digest(earlier));
}

TEST_F(BackupCommand, ASourceThatIsMissingOrHasBecomeEmptyIsRefused) {
  WriteFile(source_ / "file", "data");
  const Path other = local_.Make("other");
  WriteFile(other / "file", "old");
  Run("backup", {other, source_, "/dest"});
  WriteFile(other / "file", "new");
  remove(source_ / "file");
  ExpectFailure(Try("backup", {other, source_, "/dest"}), 1,
                "source is empty, but /dest/source is not");
  ExpectFailure(Try("backup", {other, local_ / "none", "/dest"}), 1, "No such file or directory");
  const Path copy = Restored("/dest");
  EXPECT_EQ(ReadFile(copy / "source/file") + ReadFile(copy / "other/file"), "dataold");
  EXPECT_EQ(CountsIn(BackUp({"--force"})), "0 0 0 1");
}

TEST_F(BackupCommand, ADriveBelowTheSourceKeepsItsCopyWhileItIsNotMounted) {
  const Path drive = local_.Make("source/drive");
  {
    Must(mount("none", drive.c_str(), "tmpfs", 0, nullptr));
    const absl::Cleanup unmount = [&] { umount2(drive.c_str(), MNT_DETACH); };
    WriteFile(drive / "file", "data");
    EXPECT_EQ(CountsIn(BackUp({"--one-file-system"})), "0 0 0 0");
    EXPECT_EQ(CountsIn(BackUp()), "1 0 0 0");
  }
  ExpectFailure(Try("backup", {source_, "/dest"}), 3, "a file system was mounted there");
  EXPECT_EQ(ReadFile(Restored("/dest/source") / "drive/file"), "data");
}

TEST_F(BackupCommand, DeletesFromADirectoryThatNoBackupMadeOnlyIfForced) {
  const MountDaemon& mount = cluster_.Mount();
  create_directories(mount / "dest/source/deep");
  for (const char* name : {"dest/source/deep/precious", "dest/beside"})
    WriteFile(mount / name, "x");
  local_.Make("source/deep");
  WriteFile(source_ / "added", "y");
  ExpectFailure(Try("backup", {source_, "/dest"}), 1, "not from a backup");
  EXPECT_THAT(PathsBelow(mount / "dest/source"), testing::ElementsAre("deep", "deep/precious"));
  WriteFile(source_ / "deep/precious", "z");
  BackUp();
  remove(source_ / "deep/precious");
  EXPECT_EQ(CountsIn(BackUp()), "0 0 1 1");

  create_directories(mount / "second/source/precious");
  Run("backup", {source_, "/second", "--force"});
  EXPECT_FALSE(exists(mount / "second/source/precious"));
  EXPECT_TRUE(exists(mount / "dest/beside"));
}

TEST_F(BackupCommand, SkipsTheVolumesOwnMountAndDisksAndSaysSo) {
  const MountDaemon& mount = cluster_.Mount();
  WriteFile(mount / "inside", "x");
  WriteFile(cluster_.node(0).directory() / "own file", "y");
  const Outcome outcome = Try("backup", {cluster_.scratch().path(), "/dest"});
  ExpectFailure(outcome, 0, mount.path().string() + ", where this volume is mounted");
  ExpectFailure(outcome, 0, "own data in " + cluster_.server().directory().string());
  EXPECT_THAT(PathsBelow(mount / "dest" / cluster_.scratch().path().filename()),
              testing::ElementsAre("node1", "node1/own file"));
  ExpectFailure(Try("backup", {mount / "inside", "/dest"}), 1, "lies in the volume itself");
}

TEST_F(BackupCommand, StoresAProgramsOutputAndKeepsNothingIfItFails) {
  const auto dump = [&](const std::string& script) {
    return Try("backup",
               {"/db", "--command", "dump", "--", "sh", "-c", script, "", "--json", "[a,b]"});
  };
  MustSucceed(dump("echo \"$@\"; head -c 3000000 /dev/zero"));
  const std::string good = "--json [a,b]\n" + std::string(3'000'000, '\0');
  ExpectFailure(dump("head -c 5000000 /dev/urandom; exit 7"), 1,
                "nothing was kept: sh ended with status 7");
  ExpectFailure(dump("echo half; kill -9 $$"), 1, "killed by signal 9");
  ExpectFailure(Try("backup", {"/db", "--command", "dump", "--", "/no/such"}), 1,
                "cannot run /no/such");
  const Path copy = Restored("/db");
  EXPECT_THAT(PathsBelow(copy), testing::ElementsAre("dump"));
  EXPECT_EQ(Digest(ReadFile(copy / "dump")), Digest(good));
  EXPECT_EQ(StatOf(copy / "dump").st_mode, S_IFREG | 0600);
  EXPECT_FALSE(cluster_.Ask({"snapshot", "create", "/db", "later"})["incomplete"]);
  EXPECT_EQ(cluster_.Ask({"snapshot", "list"})["snapshots"].size(), 2);
}

TEST_F(BackupCommand, AFullVolumeOrQuotaFailsItAndTheEarlierVersionStays) {
  WriteFile(source_ / "file", "old");
  BackUp();
  cluster_.Ask({"quota", "set", "/dest", "--bytes", "4M"});
  WriteFile(source_ / "file", Random().Bytes(9 * kMiB));
  ExpectFailure(Try("backup", {source_, "/dest"}), 1, "quota is used up");
  EXPECT_EQ(ReadFile(Restored("/dest/source/file")), "old");
  WriteFile(source_ / "file", Random().Bytes(2 * kMiB));
  BackUp();
  ExpectExactCopy();

  cluster_.Ask({"quota", "remove", "/dest"});
  for (const char* node : {"node1", "node2", "node3"})
    cluster_.Ask({"node", "set", node, "--capacity", "16M"});
  WriteFile(source_ / "file", Random(1).Bytes(48 * kMiB));
  ExpectFailure(Try("backup", {source_, "/dest"}), 1, "the volume is full");
  WriteFile(source_ / "file", "small");
  BackUp();
  ExpectExactCopy();
}

TEST_F(BackupCommand, BadArgumentsAreRefusedBeforeAnyWork) {
  WriteFile(source_ / "file", "x");
  BackUp({"--snapshot", "taken"});
  const uint64_t inodes = cluster_.Status().counters().inodes();
  const std::vector<std::tuple<Words, int, std::string>> refusals = {
      {{"/new"}, 2, "at least one SOURCE"},
      {{"", "/new"}, 2, "is empty"},
      {{source_, "new"}, 2, "starts with /"},
      {{source_, local_.Make("a/source"), "/new"}, 2, "would both be stored as 'source'"},
      {{source_, "/new", "--snapshot", "taken"}, 1, "'taken' already"},
      {{source_, "/new", "--snapshot", "a/b"}, 2, "has a slash"},
      {{source_, "/new", "--no-snapshot", "--lock-for", "1d"}, 2, "--no-snapshot"},
      {{source_, "/new", "--bwlimit", "fast"}, 2, "--bwlimit"},
      {{source_, "/new", "--exclude-from", "/no/such"}, 1, "/no/such"},
      {{source_, "/.snapshots/taken"}, 1, "among the snapshots"},
      {{source_, "/dest/source/file"}, 1, "is not a directory"},
      {{source_, "/dest/source/file/below"}, 1, "is not a directory"},
      {{"/new", "--command", "../x", "--", "true"}, 2, "name of a file"},
      {{"/new", "--command", "x"}, 2, "PROGRAM"}};
  for (const auto& [arguments, exit_code, text] : refusals)
    ExpectFailure(Try("backup", arguments), exit_code, text);
  EXPECT_EQ(cluster_.Status().counters().inodes(), inodes);
}

}  // namespace
}  // namespace evenfs::test
