// The directories above a snapshot's source go on keeping users out of it.

#include "common/base/units.h"
#include "tests/cluster/history/fixture.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class Guarding : public HistoryFixture {
 protected:
  // Alice is 1001. Her home also admits the group 2000, and by its ACL the user 1003.
  Guarding() {
    Begin();
    permissions(cluster_->scratch().path(), std::filesystem::perms(0755));
    const Path home = *mount_ / "home/alice";
    create_directories(home / "docs");
    WriteFile(home / "docs/letter", "private");
    MustRun({"chmod", "-R", "a+rX", *mount_ / "home"});
    MustRun({"chown", "1001:2000", home});
    MustRun({"setfacl", "-m", "u:1003:x,u:1004:-,g::rx,o::-", home});
    Take(home / "docs", "docs");
    Take(*mount_ / "home", "home");
  }

  static bool CanRead(int user, const Path& file, int group = 9999) {
    return RunCommand({"setpriv", "--reuid", std::to_string(user), "--regid", "9999", "--groups",
                       std::to_string(group), "cat", file})
               .exit_code == 0;
  }
};

TEST_F(Guarding, ExactlyThoseWhoCouldReadTheSourceCanReadItsSnapshot) {
  const MountDaemon& shared = cluster_->Mount({"-o", "allow_other"});
  const Path snapshots = shared / ".snapshots";
  for (const Path& file : {shared / "home/alice/docs/letter", snapshots / "docs/letter",
                           snapshots / "by-date/home/alice/docs/latest/letter"}) {
    SCOPED_TRACE(file);
    // Each refusal follows a success, which the kernel must not have remembered.
    MustRun({"ls", "-l", snapshots});
    EXPECT_FALSE(CanRead(1002, file));
    EXPECT_TRUE(CanRead(1001, file));
    EXPECT_FALSE(CanRead(1002, file));
    EXPECT_TRUE(CanRead(1002, file, 2000));
    EXPECT_TRUE(CanRead(1003, file));
    EXPECT_FALSE(CanRead(1004, file, 2000));
    EXPECT_EQ(ReadFile(file), "private");
  }
  EXPECT_EQ(StatOf(snapshots / "docs").st_mode, StatOf(shared / "home/alice/docs").st_mode);
  EXPECT_NE(RunCommand({"setpriv", "--reuid", "1002", "--regid", "1002", "--clear-groups", "ls",
                        snapshots / "by-date/home/alice"})
                .exit_code,
            0);

  remove_all(*mount_ / "home");
  mount_->Commit();
  const MountDaemon& later = cluster_->Mount({"-o", "allow_other"});
  EXPECT_FALSE(CanRead(1002, later / ".snapshots/docs/letter"));
  EXPECT_TRUE(CanRead(1001, later / ".snapshots/docs/letter"));
}

TEST_F(Guarding, AMountForAnNfsServerRefusesAGuardedSnapshotEvenToRoot) {
  const MountDaemon& exported = cluster_->Mount({"-o", "allow_other,nfs_export"});
  EXPECT_EQ(ErrnoOf(access((exported / ".snapshots/docs/letter").c_str(), R_OK)), EACCES);
  EXPECT_EQ(ReadFile(exported / ".snapshots/home/alice/docs/letter"), "private");
}

}  // namespace
}  // namespace evenfs::test
