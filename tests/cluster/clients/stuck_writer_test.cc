// What other mounts can do while one cannot commit.
#include <fcntl.h>
#include <unistd.h>

#include "tests/cluster/clients/fixture.h"

namespace evenfs::test {
namespace {

// The writer has changed the root and some files, behind a write to a pool that is down.
class StuckWriter : public testing::Test {
 protected:
  StuckWriter() {
    cluster_.Ask({"pool", "create", "annex", "--code", "1+1"});
    for (int i = 0; i < 2; ++i) cluster_.AddNode({"--pool", "annex"});
    Shell(writer_, "mkdir far near; printf old | tee near/untouched near/linked near/rewritten");
    MustRun(Evenfs({"pool", "bind", writer_ / "far", "annex"}));
    MustRun(Evenfs({"snapshot", "create", writer_ / "near", "monday"}));
    cluster_.KillNodes({3, 4});
    Shell(writer_,
          "printf stuck >far/file; printf new >near/rewritten; ln near/linked near/link; printf "
          "mine >stamp");
    AwaitLog(writer_, "cannot commit");
  }

  void Unstick() {
    cluster_.StartNodes({3, 4});
    writer_.Sync();
  }

  static std::set<std::string> NamesIn(const Path& directory) {
    std::set<std::string> names;
    for (const Path entry : std::filesystem::directory_iterator(directory))
      names.insert(entry.filename());
    return names;
  }

  Cluster cluster_{ThreeNodes()};
  MountDaemon& writer_ = cluster_.Mount({"-o", "timeout=2"});
};

TEST_F(StuckWriter, ReadersGetWhatIsCommittedButNoFileThatItHasRewritten) {
  const MountDaemon& reader = cluster_.Mount({"-o", "ro,timeout=2"});
  EXPECT_EQ(ReadFile(reader / "near/untouched"), "old");
  EXPECT_EQ(ReadFile(reader / ".snapshots/monday/rewritten"), "old");
  EXPECT_THAT(NamesIn(reader / "near"), testing::ElementsAre("linked", "rewritten", "untouched"));
  MustRun({"ls", "-lR", reader.path()});
  EXPECT_FALSE(exists(reader / "stamp"));
  EXPECT_EQ(ReadFile(reader / "near/linked"), "old");
  EXPECT_EQ(ErrnoOf(open((reader / "near/rewritten").c_str(), O_RDONLY | O_CLOEXEC)), EIO);
  Shell(writer_, "printf er >>near/rewritten; printf more >near/more; rm near/untouched");
  Unstick();
  const FileContents expected = {
      {"link", "old"}, {"linked", "old"}, {"more", "more"}, {"rewritten", "newer"}};
  EXPECT_EQ(FilesUnder(reader / "near"), expected);
  EXPECT_EQ(StatOf(reader / "near/linked").st_nlink, 2);
}

TEST_F(StuckWriter, OtherWritersUseItsDirectoriesAndBothSidesNamesAreKept) {
  MountDaemon& other = cluster_.Mount({"-o", "timeout=2"});
  Shell(other,
        "mkdir second; printf theirs | tee stamp near/theirs; rm near/untouched; chmod 700 near; "
        "sync .");
  Shell(writer_, "printf more >near/more");
  Unstick();
  for (const MountDaemon* mount : {&writer_, &other}) {
    const FileContents expected = {{"far/file", "stuck"},     {"near/link", "old"},
                                   {"near/linked", "old"},    {"near/more", "more"},
                                   {"near/rewritten", "new"}, {"near/theirs", "theirs"},
                                   {"stamp", "theirs"},       {"stamp!", "mine"}};
    EXPECT_EQ(FilesUnder(mount->path()), expected);
    EXPECT_EQ(StatOf(*mount / "near").st_mode & ALLPERMS, 0700);
    EXPECT_EQ(StatOf(mount->path()).st_nlink, 5);
  }
  Shell(writer_, "rm -r near; sync .");
  cluster_.Ask({"fsck"});
}

TEST_F(StuckWriter, AnOldJournalIsMergedWithoutWaitingForIt) {
  MountDaemon& sleeper = cluster_.Mount();
  Shell(sleeper, "mkdir own; sync .");
  cluster_.KillNodes({0, 1});
  Shell(sleeper, "printf woken >own/file");
  sleeper.Signal(SIGSTOP);
  cluster_.StartNodes({0, 1});
  Shell(cluster_.Mount(), "touch own/other; sync .");
  sleeper.Signal(SIGCONT);
  sleeper.Sync();
  EXPECT_THAT(sleeper.log(), testing::HasSubstr("leases had expired"));
  EXPECT_EQ(FilesUnder(sleeper / "own"), FileContents({{"file", "woken"}, {"other", ""}}));
}

}  // namespace
}  // namespace evenfs::test
