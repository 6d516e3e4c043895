// What backup tools rely on, and other file systems have got wrong.
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class Tools : public testing::Test {
 protected:
  static std::string Shell(const Path& directory, const std::string& script) {
    return MustRun({"sh", "-ec", "cd \"$0\"; " + script, directory});
  }

  // A script must print the same, and leave the same, in the mount as in a local directory.
  void ExpectAsLocally(const std::string& script) {
    std::filesystem::create_directory(mount_ / "local");
    EXPECT_EQ(Shell(mount_ / "local", script), Shell(local_, script));
    mount_.Remount();
    EXPECT_EQ(Difference(DescribeTree(local_, Times::kIgnore),
                         DescribeTree(mount_ / "local", Times::kIgnore)),
              "");
  }

  void ExpectFaithfulCopy() {
    mount_.Remount();
    EXPECT_EQ(Difference(DescribeTree(local_), DescribeTree(mount_ / "local")), "");
  }

  Cluster cluster_;
  MountDaemon& mount_ = cluster_.Mount({"-o", "allow_other"});
  const Path local_ = cluster_.scratch().Make("local");
};

TEST_F(Tools, RsyncKeepsLinksAclsXattrsHolesAndDevices) {
  MakeSampleTree(local_);
  Shell(local_, R"(
      setfacl -m u:1234:r-x,g:99:rw- large; setfacl -d -m u:1234:rwx d0; setfacl -m u:7:r d0
      setfattr -n user.note -v 0x00ff0a empty; setfattr -n user.none d1
      setfattr -h -n trusted.link -v yes link
      mknod null c 1 3; mknod disk b 259 70000
      truncate -s 1G sparse; echo middle | dd of=sparse bs=1M seek=500 conv=notrunc status=none)");
  const Words rsync = {"rsync", "-aHAXSi", "--modify-window=-1", "--delete", local_, mount_.path()};
  MustRun(rsync);
  EXPECT_LT(StatOf(mount_ / "local/sparse").st_blocks, 100);
  MustRun({"cmp", local_ / "sparse", mount_ / "local/sparse"});
  Shell(local_, "rm -r d2 sparse; echo more >>large; setfacl -b d0");
  MustRun(rsync + Words{"--append-verify"});
  ExpectFaithfulCopy();
  EXPECT_EQ(MustRun(rsync), "");
}

TEST_F(Tools, TimesSetBeforeCloseOutliveTheDelayedCommit) {
  for (int i = 0; i < 3000; ++i) {
    const Path file = cluster_.scratch().Make(fmt::format("local/{}", i % 30)) / std::to_string(i);
    WriteFile(file, std::to_string(i));
    const timespec time = {int64_t{i} * 3'000'000 - 1'000'000'000, int64_t{i} * 333'333};
    Must(utimensat(AT_FDCWD, file.c_str(), std::array{time, time}.data(), 0));
  }
  Shell(cluster_.scratch().path(), "tar -c --format=pax local | tar -x -C mnt1 2>&1");
  // rsync otherwise leaves a directory's time alone if it is right to the second.
  MustRun({"rsync", "-a", "--modify-window=-1", local_ / "", mount_ / "by rsync"});
  ExpectFaithfulCopy();
  EXPECT_EQ(Difference(DescribeTree(local_), DescribeTree(mount_ / "by rsync")), "");
}

TEST_F(Tools, RotatingHardLinkedTreesKeepsCountsAndContent) {
  ExpectAsLocally(R"(
      mkdir -p source/sub; for i in $(seq 50); do seq $i 900 >source/sub/$i; done
      rsync -a source/ day0
      for day in 1 2 3; do
        echo $day >>source/sub/$day; rm source/sub/4$day
        cp -al day$((day - 1)) day$day; rsync -a --delete source/ day$day; sync .
      done
      rsync -a --link-dest=../day3 source/ day4; rm -r day0; sync .; rm -r day1
      stat -c '%n %h' day*/sub/*)");
}

TEST_F(Tools, EqualFilesStayTwoInodes) {
  const std::string content = Random().Bytes(3 * kMiB);
  WriteFile(mount_ / "one", content);
  WriteFile(mount_ / "two", content);
  const ino_t number = StatOf(mount_ / "one").st_ino;
  mount_.Remount();
  EXPECT_EQ(StatOf(mount_ / "one").st_ino, number);
  EXPECT_NE(StatOf(mount_ / "two").st_ino, number);
  const std::string changed = content.substr(0, kMiB) + "changed" + content.substr(kMiB + 7);
  WriteFile(local_ / "one", changed);
  MustRun({"rsync", "--inplace", "--no-whole-file", "-I", local_ / "one", mount_.path()});
  mount_.Remount();
  EXPECT_EQ(Digest(ReadFile(mount_ / "one")), Digest(changed));
  EXPECT_EQ(Digest(ReadFile(mount_ / "two")), Digest(content));
}

TEST_F(Tools, AppendingThroughAWriteOnlyHandleAfterARemountKeepsWhatWasThere) {
  std::string content = Random().Text(70'001);
  WriteFile(mount_ / "log", content);
  for (const int flags : {O_WRONLY | O_APPEND, O_WRONLY, O_RDWR | O_APPEND}) {
    mount_.Remount();
    const Descriptor file = OpenFile(mount_ / "log", flags);
    if ((flags & O_APPEND) == 0) Must(lseek(file.get(), 0, SEEK_END));
    Must(write(file.get(), "more", 4));
    EXPECT_EQ(Digest(ReadFile(mount_ / "log")), Digest(content += "more"));
  }
  mount_.Remount();
  EXPECT_EQ(Digest(ReadFile(mount_ / "log")), Digest(content));
}

TEST_F(Tools, SqliteInWalModePassesItsCheckAfterAVacuumAndARemount) {
  const Words sqlite = {"sqlite3", mount_ / "db"};
  EXPECT_EQ(MustRun(sqlite + Words{R"(
      PRAGMA journal_mode = WAL;
      CREATE TABLE t (id INTEGER PRIMARY KEY, body BLOB); CREATE INDEX i ON t (body);
      INSERT INTO t SELECT value, randomblob(300) FROM generate_series(1, 20000);
      DELETE FROM t WHERE id % 3 = 0; UPDATE t SET body = randomblob(900) WHERE id % 7 = 0;
      VACUUM;)"}),
            "wal\n");
  mount_.Remount();
  EXPECT_EQ(MustRun(sqlite + Words{"PRAGMA integrity_check; SELECT count(*) FROM t;"}),
            "ok\n13334\n");
}

TEST_F(Tools, OrdinaryUsersMeetTheSameRulesAsOnALocalDisk) {
  ExpectAsLocally(R"(
      as() { user=$1; shift; setpriv --reuid $user --regid $user --clear-groups "$@" 2>&1 || echo no; }
      mkdir -m 1777 sticky; mkdir -m 2777 group; chgrp 55 group; mkdir -m 700 private
      as 11 touch sticky/own group/file private/file; as 11 mkdir group/sub; as 12 rm -f sticky/own
      install -m 6777 /dev/null setuid; as 11 sh -c 'echo x >>setuid'
      install -m 6777 /dev/null truncated; as 11 truncate -s 5 truncated
      install -m 6755 /dev/null given; chown 11 given; as 11 chown 12 given
      install -m 2755 -o 11 -g 55 /dev/null foreign; as 11 setfacl -m u:12:r foreign
      setfacl -m u:11:rwx private; as 11 touch private/allowed; as 12 ls private
      chmod g-w private; as 11 touch private/masked
      mkdir inherit; setfacl -d -m u:12:rwx,o::- inherit; (umask 077; touch inherit/f; mkdir inherit/d)
      as 11 setfattr -n trusted.x -v 1 sticky/own; setfattr -n trusted.x -v 1 sticky/own
      as 11 getfattr -m - sticky/own; getfacl -n inherit/d inherit/f private)");
}

TEST_F(Tools, XattrsHaveALimitThatLeavesRoomForTheLargestValue) {
  WriteFile(mount_ / "file", "");
  const std::string value = Random().Bytes(64 * kKiB);
  const auto set = [&](const char* name) {
    return ErrnoOf(setxattr((mount_ / "file").c_str(), name, value.data(), value.size(), 0));
  };
  EXPECT_EQ(set("user.first"), 0);
  EXPECT_EQ(set("user.second"), ENOSPC);
  EXPECT_EQ(set("other.first"), EOPNOTSUPP);
  const TreeDescription before = DescribeTree(mount_.path());
  mount_.Remount();
  EXPECT_EQ(Difference(before, DescribeTree(mount_.path())), "");
}

TEST_F(Tools, HolesAreFoundAndCostNothing) {
  constexpr off_t kTebibyte = off_t{1} << 40;
  const Descriptor file = OpenFile(mount_ / "image", O_RDWR | O_CREAT);
  Must(ftruncate(file.get(), 2 * kTebibyte));
  WriteAt(mount_ / "image", kTebibyte, Random().Bytes(8 * kMiB));
  Must(fsync(file.get()));
  Must(
      fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kTebibyte + 100, 5 * kMiB));
  EXPECT_EQ(lseek(file.get(), 0, SEEK_HOLE), 0);
  EXPECT_EQ(lseek(file.get(), 0, SEEK_DATA), kTebibyte);
  EXPECT_EQ(lseek(file.get(), kTebibyte, SEEK_HOLE), kTebibyte + 100);
  EXPECT_EQ(lseek(file.get(), kTebibyte + 100, SEEK_DATA), kTebibyte + 100 + 5 * kMiB);
  EXPECT_EQ(ErrnoOf(lseek(file.get(), kTebibyte + 8 * kMiB, SEEK_DATA)), ENXIO);
  EXPECT_EQ(StatOf(mount_ / "image").st_blocks * 512, 3 * kMiB);
}

TEST_F(Tools, AHoleOverWhatATruncationLeftIsAHole) {
  ExpectAsLocally("seq 500000 >f; sync f; truncate -s 1536K f; fallocate -z -o 0 -l 4M f");
}

TEST_F(Tools, CopyFileRangeMovesNoData) {
  const std::string content = Random().Bytes(20 * kMiB + 5);
  WriteFile(mount_ / "original", content);
  mount_.Remount();
  cluster_.KillNodes({0, 1, 2, 3, 4, 5});
  MustRun({"cp", mount_ / "original", mount_ / "copy"});
  std::filesystem::remove(mount_ / "original");
  mount_.Commit();
  cluster_.StartNodes({0, 1, 2, 3, 4, 5});
  mount_.Remount();
  EXPECT_EQ(Digest(ReadFile(mount_ / "copy")), Digest(content));
}

TEST_F(Tools, LocksKeepOthersOut) {
  const Descriptor holder = OpenFile(mount_ / "lock", O_RDWR | O_CREAT);
  const Descriptor other = OpenFile(mount_ / "lock", O_RDWR);
  const struct flock range = {.l_type = F_WRLCK, .l_start = 10, .l_len = 5};
  Must(flock(holder.get(), LOCK_EX));
  Must(fcntl(holder.get(), F_OFD_SETLK, &range));
  EXPECT_EQ(ErrnoOf(flock(other.get(), LOCK_EX | LOCK_NB)), EWOULDBLOCK);
  EXPECT_EQ(ErrnoOf(fcntl(other.get(), F_OFD_SETLK, &range)), EAGAIN);
  Must(flock(holder.get(), LOCK_UN));
  EXPECT_EQ(ErrnoOf(flock(other.get(), LOCK_EX | LOCK_NB)), 0);
}

}  // namespace
}  // namespace evenfs::test
