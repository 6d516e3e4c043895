// Changes that can never be committed.
#include <fcntl.h>
#include <unistd.h>

#include "tests/cluster/clients/fixture.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class SettingAside : public testing::Test {
 protected:
  // Damages the journal where it holds `text`.
  void Rot(const std::string& text) {
    for (const auto& segment :
         std::filesystem::directory_iterator(mount_.directory() / "journal")) {
      const size_t at = ReadFile(segment.path()).find(text);
      if (at != std::string::npos) return WriteAt(segment.path(), at, "rot");
    }
    FAIL() << "the journal does not hold the text";
  }

  // A backup that replaces and prunes older ones, while nothing can be committed.
  void BackUp() {
    Shell(mount_, "mkdir daily; printf old | tee daily/monday daily/latest daily/index; sync .");
    cluster_.KillNodes({0, 1});
    WriteFile(mount_ / "before", "early");
    WriteFile(mount_ / "daily/latest.part", content_);
    Shell(mount_, R"(mv daily/latest.part daily/latest; rm daily/monday; printf new >daily/index
        printf late >after.part; mv after.part after)");
  }

  void ExpectOnlyWhatIsSafe() {
    const Outcome first = RunCommand(Evenfs({"sync", mount_.path()}));
    EXPECT_EQ(first.exit_code, 1);
    EXPECT_THAT(first.errors, testing::AllOf(HasSubstr("/daily/latest"), HasSubstr("damaged")));
    mount_.Sync();
    EXPECT_THAT(mount_.log(), HasSubstr("set aside: /daily/monday"));
    const FileContents expected = {{"before", "early"},
                                   {"after", "late"},
                                   {"daily/monday", "old"},
                                   {"daily/latest", "old"},
                                   {"daily/index", "old"}};
    EXPECT_EQ(FilesUnder(mount_.path()), expected);
    EXPECT_EQ(FilesUnder(cluster_.Mount().path()), expected);
    EXPECT_THAT(JournalOf(mount_)["set_aside"].at(0)["files"],
                ElementsAre("/daily/index", "/daily/latest", "/daily/monday"));
    cluster_.Ask({"fsck"});
  }

  Cluster cluster_{ThreeNodes()};
  MountDaemon& mount_ = cluster_.Mount();
  const std::string content_ = Random().Bytes(3 * kMiB);
  const std::string middle_ = content_.substr(3 * kMiB / 2, 32);
};

TEST_F(SettingAside, DamageUnderARunningMountSparesTheLastGoodCopiesAndIsToldEverywhere) {
  BackUp();
  Rot(middle_);
  cluster_.StartNodes({0, 1});
  EXPECT_EQ(ErrnoOf(fsync(OpenFile(mount_.path(), O_RDONLY).get())), EIO);
  EXPECT_THAT(RunCommand(Evenfs({"snapshot", "create", mount_ / "daily", "s"})).errors,
              HasSubstr("could be committed"));
  EXPECT_THAT(cluster_.Admin({"status"}).output, HasSubstr("/daily/monday"));
  EXPECT_EQ(cluster_.Ask({"status"})["mounts"][0]["set_aside"].at(0)["file_count"], 3);
  ExpectOnlyWhatIsSafe();

  const Path saved = cluster_.scratch() / "saved";
  EXPECT_EQ(RunCommand(Evenfs({"journal", "extract", "--state", mount_.directory(), "--to", saved}))
                .exit_code,
            3);
  const FileContents extracted = FilesUnder(std::filesystem::directory_iterator(saved)->path());
  EXPECT_EQ(extracted.at("daily/index"), "new");
  EXPECT_EQ(Digest(extracted.at("daily/latest.partial").substr(0, kMiB / 2)),
            Digest(content_.substr(0, kMiB / 2)));

  MustRun(Evenfs({"journal", "discard", "--state", mount_.directory()}));
  EXPECT_TRUE(is_empty(mount_.directory() / "journal"));
  EXPECT_THAT(cluster_.Admin({"status"}).output, testing::Not(HasSubstr("set aside")));
  Shell(mount_, "rm daily/*; rmdir daily; sync .");
}

TEST_F(SettingAside, DamageFoundOnReplayIsNoTornTailAndIsToldAfterAnotherRestart) {
  BackUp();
  mount_.Kill();
  Rot(middle_);
  cluster_.StartNodes({0, 1});
  mount_.Start();
  mount_.Kill();
  mount_.Start();
  ExpectOnlyWhatIsSafe();
  mount_.Restart();
}

// The server is away, so the mount has not yet looked at what it would have to store.
TEST_F(SettingAside, AReadOfDamagedBytesFails) {
  Shell(mount_, "touch file; sync .");
  const Descriptor file = OpenFile(mount_ / "file", O_RDONLY | O_DIRECT);
  cluster_.server().Signal(SIGSTOP);
  WriteAt(mount_ / "file", 0, content_);
  Rot(middle_);
  std::string read;
  const int error = ReadOn(file, read);
  cluster_.server().Signal(SIGCONT);
  EXPECT_TRUE(error == EIO || read.empty()) << error;
  EXPECT_TRUE(content_.starts_with(read));
}

TEST_F(SettingAside, AWriterCannotGoOnIntoTheContentThatCameBack) {
  Shell(mount_, "printf old >file; sync .");
  cluster_.KillNodes({0, 1});
  const Descriptor file = OpenFile(mount_ / "file", O_WRONLY | O_TRUNC);
  Must(write(file.get(), content_.data(), content_.size()));
  Rot(middle_);
  cluster_.StartNodes({0, 1});
  EXPECT_EQ(ErrnoOf(fsync(file.get())), EIO);
  EXPECT_EQ(ErrnoOf(write(file.get(), "more", 4)), EIO);
  EXPECT_EQ(ReadFile(mount_ / "file"), "old");
}

TEST_F(SettingAside, AFileThatLostItsEndDoesNotReplaceTheLastGoodCopyLater) {
  Shell(mount_, "printf good >dump; printf start >dump.part; sync .");
  cluster_.KillNodes({0, 1});
  WriteAt(mount_ / "dump.part", 5, content_);
  Rot(middle_);
  AwaitLog(mount_, "set aside");
  cluster_.StartNodes({0, 1});
  for (int start = 0; start < 2; ++start) {
    EXPECT_EQ(ErrnoOf(::rename((mount_ / "dump.part").c_str(), (mount_ / "dump").c_str())), EIO);
    mount_.Kill();
    mount_.Start();
  }
  EXPECT_EQ(ReadFile(mount_ / "dump"), "good");
  Shell(mount_, "printf again >dump.part; mv dump.part dump");
}

TEST_F(SettingAside, AJournalThatWaitsIsListedAndGivenUpOnlyOnceItsMountHasEnded) {
  cluster_.KillNodes({0, 1});
  WriteFile(mount_ / "waiting", content_);
  EXPECT_THAT(JournalOf(mount_)["uncommitted"]["files"], ElementsAre("/waiting"));
  const Words discard = Evenfs({"journal", "discard", "--state", mount_.directory()});
  EXPECT_THAT(RunCommand(discard).errors, HasSubstr("umount --force"));
  mount_.Kill();
  const Path saved = cluster_.scratch() / "saved";
  MustRun(Evenfs({"journal", "extract", "--state", mount_.directory(), "--to", saved}));
  EXPECT_EQ(Digest(ReadFile(saved / "uncommitted/waiting")), Digest(content_));
  MustRun(discard);
  mount_.Start();
  EXPECT_TRUE(is_empty(mount_.path()));
  EXPECT_THAT(RunCommand(Evenfs({"journal", "list", "--state", saved})).errors,
              HasSubstr("is not the state directory"));
}

// A machine sleeps just after `rsync --link-dest`, and another prunes the older backup.
class LinksToPrunedFiles : public SettingAside {
 protected:
  LinksToPrunedFiles() {
    Shell(mount_, "mkdir monday; printf same >monday/file; printf old >stamp; sync .");
    cluster_.KillNodes({0, 1});
    Shell(mount_, "mkdir tuesday; printf new >tuesday/new; ln monday/file tuesday; rm stamp");
    mount_.Signal(SIGSTOP);
    cluster_.StartNodes({0, 1});
    Shell(cluster_.Mount(), "rm -r monday; sync .");
  }
};

TEST_F(LinksToPrunedFiles, AreKept) {
  mount_.Signal(SIGCONT);
  mount_.Sync();
  EXPECT_EQ(FilesUnder(mount_.path()),
            FileContents({{"tuesday/file", "same"}, {"tuesday/new", "new"}}));
  cluster_.Ask({"fsck"});
}

TEST_F(LinksToPrunedFiles, AreNamedIfTheFilesHaveBeenCollected) {
  cluster_.Ask({"gc", "--now"});
  mount_.Signal(SIGCONT);
  EXPECT_THAT(RunCommand(Evenfs({"sync", mount_.path()})).errors, HasSubstr("/tuesday/file"));
  EXPECT_EQ(FilesUnder(mount_.path()), FileContents({{"stamp", "old"}, {"tuesday/new", "new"}}));
  cluster_.Ask({"fsck"});
}

}  // namespace
}  // namespace evenfs::test
