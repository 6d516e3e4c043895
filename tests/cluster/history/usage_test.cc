// `du` and quotas.

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/units.h"
#include "tests/cluster/history/fixture.h"

namespace evenfs::test {
namespace {

class Accounting : public HistoryFixture {
 protected:
  void ExpectToFreeWhatDuSays(const Path& path, const std::function<void()>& remove,
                              double minimum) {
    cluster_->Ask({"gc", "--now"});
    const double said = Do({"du", path})["paths"][0]["freed_bytes"];
    const auto raw = [&] {
      const pb::VolumeCounters counters = cluster_->Status().counters();
      return static_cast<double>(counters.data_shard_bytes() + counters.parity_shard_bytes());
    };
    const double before = raw();
    remove();
    cluster_->Ask({"gc", "--now"});
    EXPECT_NEAR(said, before - raw(), 0.05 * (before - raw())) << path;
    EXPECT_GE(said, minimum) << path;
  }

  // Returns how many whole pieces of 100 KiB fit, if it is the quota that ends them.
  static int Fill(const Path& file) {
    const Descriptor open = OpenFile(file, O_WRONLY | O_CREAT);
    const std::string piece(100 * kKiB, 'x');
    int count = 0;
    while (count < 200 && write(open.get(), piece.data(), piece.size()) > 0) ++count;
    EXPECT_EQ(errno, EDQUOT);
    return count;
  }

  static struct statvfs Df(const Path& path) {
    struct statvfs disk{};
    Must(statvfs(path.c_str(), &disk));
    return disk;
  }

  std::pair<uint64_t, uint64_t> Used(const std::string& path) const {
    mount_->Commit();
    const nlohmann::json list = cluster_->Ask({"quota", "list"});
    for (const auto& quota : list["quotas"]) {
      if (quota["path"] == path) return {quota["bytes"], quota["files"]};
    }
    throw std::runtime_error("no quota on " + path);
  }
};

TEST_F(Accounting, DuSaysWhatCollectionThenFrees) {
  Begin();
  const Path live = *mount_ / "live";
  create_directory(live);
  for (int file = 0; file < 200; ++file)
    WriteFile(live / std::to_string(file), Random(file).Bytes(200 * kKiB));
  const Path snapshot = Take(live, "monday");
  const nlohmann::json both = Do({"du", live, snapshot})["paths"];
  for (const auto& each : both) {
    EXPECT_EQ(each["logical_bytes"], 40'000 * kKiB);
    EXPECT_EQ(each["stored_bytes"], 40'000 * kKiB);
    EXPECT_EQ(each["raw_bytes"], 60'000 * kKiB);
    EXPECT_EQ(each["freed_bytes"], 0);
  }
  for (int file = 0; file < 200; file += 4)
    WriteFile(live / std::to_string(file), Random(1000 + file).Bytes(200 * kKiB));
  ExpectToFreeWhatDuSays(
      snapshot, [&] { cluster_->Ask({"snapshot", "delete", "monday"}); }, 14 * kMiB);
  EXPECT_EQ(cluster_->Ask({"du", "/live/1"})["paths"][0]["logical_bytes"], 200 * kKiB);
  create_hard_link(live / "1", *mount_ / "linked");
  ExpectToFreeWhatDuSays(live, [&] { remove_all(live); }, 55 * kMiB);
}

TEST_F(Accounting, AWriterGetsEdquotAtTheLimitAndDfShowsIt) {
  Begin();
  const Path alice = *mount_ / "alice";
  create_directories(alice / "old");
  WriteFile(alice / "old/file", std::string(1000 * kKiB, 'o'));
  Do({"quota", "set", alice, "--bytes", "4000K", "--files", "5"});
  EXPECT_EQ(Fill(alice / "new"), 30);
  EXPECT_EQ(ErrnoOf(truncate((alice / "new").c_str(), kGiB)), EDQUOT);
  const struct statvfs full = Df(alice / "old");
  EXPECT_EQ(full.f_blocks * full.f_frsize, 4000 * kKiB);
  EXPECT_EQ(full.f_bavail, 0);
  EXPECT_EQ(full.f_files, 5);
  EXPECT_EQ(full.f_ffree, 2);
  EXPECT_GT(Df(mount_->path()).f_bavail, 10'000);

  // Overwriting, deleting and snapshots need no room.
  WriteAt(alice / "new", 0, "changed");
  Take(alice, "full");
  remove(alice / "old/file");
  EXPECT_EQ(Fill(alice / "more"), 10);
  for (const char* name : {"a", "b"}) create_directory(alice / name);
  EXPECT_EQ(ErrnoOf(mkdir((alice / "c").c_str(), 0700)), EDQUOT);
  EXPECT_THAT(Try({"snapshot", "restore", "full", alice / "again"}).errors,
              testing::HasSubstr("quota of /alice"));
  Eventually([&] { return Used("/alice") == std::pair<uint64_t, uint64_t>(4000 * kKiB, 5); });

  Do({"quota", "set", alice, "--bytes", "5000K", "--files", "none"});
  EXPECT_EQ(Fill(alice / "last"), 10);
  Do({"quota", "remove", alice});
  WriteFile(alice / "free", std::string(kMiB, 'f'));
  rename(alice / "free", *mount_ / "free");
  cluster_->Ask({"fsck"});
}

TEST_F(Accounting, NestedQuotasAllHoldAndTheirCountsFollowEveryChange) {
  Begin({.tls = true});
  const Path users = *mount_ / "users";
  for (const char* name : {"a", "b"}) create_directories(users / name);
  WriteFile(users / "a/file", std::string(300 * kKiB, 'a'));
  create_hard_link(users / "a/file", users / "a/link");
  Do({"quota", "set", users / "a", "--bytes", "1000K"});
  Do({"quota", "set", users, "--bytes", "1500K"});
  Do({"quota", "set", users / "b", "--bytes", "1000K"});
  EXPECT_EQ(Fill(users / "a/new"), 7);
  mount_->Commit();
  const MountDaemon& confined =
      cluster_->Mount({}, cluster_->MakeToken({"--role", "mount", "--directory", "/users/b"}));
  EXPECT_EQ(Fill(confined / "new"), 5);
  EXPECT_EQ(Df(confined.path()).f_bavail, 0);
  confined.Commit();
  EXPECT_EQ(Used("/users"), std::pair(1500 * kKiB, uint64_t{3}));

  Do({"quota", "remove", users / "b"});
  EXPECT_EQ(Used("/users"), std::pair(1500 * kKiB, uint64_t{4}));
  rename(users / "a", users / "b/a");
  EXPECT_EQ(Used("/users/b/a"), std::pair(1000 * kKiB, uint64_t{2}));
  remove_all(users / "b/a");
  EXPECT_EQ(Used("/users"), std::pair(500 * kKiB, uint64_t{2}));
}

}  // namespace
}  // namespace evenfs::test
