// What the kernel and NFS servers rely on: lookup counts, file handles and directory positions.

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <future>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"

namespace evenfs::test {
namespace {

// A file handle, as name_to_handle_at(2) gives it.
class FileHandle {
 public:
  explicit FileHandle(const Path& path) {
    get()->handle_bytes = MAX_HANDLE_SZ;
    int mount_id = 0;
    Must(name_to_handle_at(AT_FDCWD, path.c_str(), get(), &mount_id, 0));
  }

  // The descriptor is -1 if that fails, and errno says why.
  Descriptor Open(const MountDaemon& mount) {
    const Descriptor root = OpenFile(mount.path(), O_RDONLY);
    return Descriptor(open_by_handle_at(root.get(), get(), O_RDONLY | O_CLOEXEC));
  }

 private:
  file_handle* get() { return reinterpret_cast<file_handle*>(bytes_.data()); }

  alignas(file_handle) std::array<char, sizeof(file_handle) + MAX_HANDLE_SZ> bytes_{};
};

std::string ContentOf(const Descriptor& file) {
  std::string content;
  EXPECT_EQ(ReadOn(file, content), 0);
  return content;
}

Path LinkTo(const Descriptor& file) { return fmt::format("/proc/self/fd/{}", file.get()); }

// Lists up to `limit` entries from `position` on a newly opened directory, and moves that on.
Words ListFrom(const Path& directory, int64_t& position, size_t limit) {
  DIR* const stream = opendir(directory.c_str());
  Must(stream == nullptr ? -1 : 0);
  const absl::Cleanup close_stream = [&] { closedir(stream); };
  seekdir(stream, position);
  Words names;
  while (names.size() < limit) {
    const dirent* entry = readdir(stream);  // NOLINT(concurrency-mt-unsafe): it is this thread's.
    if (entry == nullptr) break;
    position = entry->d_off;
    if (entry->d_name[0] != '.') names.emplace_back(entry->d_name);
  }
  return names;
}

class Protocol : public testing::Test {
 protected:
  uint64_t CommittedInodes() const {
    mount_.Commit();
    return cluster_.Status().counters().inodes();
  }

  // Makes the files 1000, 1001 and so on, and returns their names.
  Words Fill(const Path& directory, int count) {
    create_directory(directory);
    Words names;
    for (int file = 0; file < count; ++file)
      WriteFile(directory / names.emplace_back(std::to_string(1000 + file)), "");
    return names;
  }

  Cluster cluster_{{.nodes = 3, .volume_flags = {"--code", "2+1"}}};
  MountDaemon& mount_ = cluster_.Mount();
};

TEST_F(Protocol, AFileThatIsOnlyLookedUpOutlivesItsLastLinkAndIsThenDeleted) {
  WriteFile(mount_ / "file", "old");
  const uint64_t inodes = CommittedInodes();
  {
    const Descriptor looked_up = OpenFile(mount_ / "file", O_PATH);
    WriteFile(mount_ / "new", "new");
    rename(mount_ / "new", mount_ / "file");
    EXPECT_EQ(CommittedInodes(), inodes + 1);
    EXPECT_EQ(ReadFile(LinkTo(looked_up)), "old");
  }
  Eventually([&] { return CommittedInodes() == inodes; });
  cluster_.Ask({"fsck"});
}

TEST_F(Protocol, AnOpenThatRacesARenameGetsOneVersionOrTheOther) {
  WriteFile(mount_ / "file", "version");
  auto renamer = std::async(std::launch::async, [&] {
    for (int round = 0; round < 3000; ++round) {
      WriteFile(mount_ / "new", "version");
      rename(mount_ / "new", mount_ / "file");
    }
  });
  while (renamer.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
    ASSERT_EQ(ReadFile(mount_ / "file"), "version");
  renamer.get();
  Eventually([&] { return CommittedInodes() == 2; });
}

TEST_F(Protocol, ARemovedDirectoryOrFifoThatIsOpenKeepsItsAttributes) {
  create_directory(mount_ / "directory");
  Must(mkfifo((mount_ / "fifo").c_str(), 0644));
  for (const char* name : {"directory", "fifo"}) {
    SCOPED_TRACE(name);
    const Descriptor file = OpenFile(mount_ / name, O_RDONLY | O_NONBLOCK);
    remove(mount_ / name);
    mount_.Commit();
    Must(fchmod(file.get(), 0700));
    struct statx found{};
    Must(statx(file.get(), "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &found));
    EXPECT_EQ(found.stx_nlink, 0);
    EXPECT_EQ(found.stx_mode & 0777, 0700);
  }
  Eventually([&] { return CommittedInodes() == 1; });
  cluster_.Ask({"fsck"});
}

TEST_F(Protocol, WhatAKilledMountHadLookedUpAndRemovedIsDeletedByTheNext) {
  WriteFile(mount_ / "file", "content");
  {
    const Descriptor looked_up = OpenFile(mount_ / "file", O_PATH);
    remove(mount_ / "file");
    EXPECT_EQ(CommittedInodes(), 2);
    mount_.Kill();
  }
  mount_.Start();
  EXPECT_EQ(CommittedInodes(), 1);
}

TEST_F(Protocol, AFileHandleOutlivesTheMountAndARenameButNotItsFile) {
  create_directories(mount_ / "a/b");
  WriteFile(mount_ / "a/b/file", "content");
  WriteFile(mount_ / "doomed", "");
  MustRun(Evenfs({"snapshot", "create", mount_ / "a", "first", "--insecure"}));
  FileHandle file(mount_ / "a/b/file");
  FileHandle directory(mount_ / "a/b");
  FileHandle in_snapshot(mount_ / ".snapshots/first/b");
  FileHandle doomed(mount_ / "doomed");
  rename(mount_ / "a", mount_ / "moved");
  remove(mount_ / "doomed");
  mount_.Remount();
  EXPECT_EQ(ContentOf(file.Open(mount_)), "content");
  EXPECT_EQ(read_symlink(LinkTo(directory.Open(mount_))), mount_ / "moved/b");
  EXPECT_EQ(read_symlink(LinkTo(in_snapshot.Open(mount_))), mount_ / ".snapshots/first/b");
  EXPECT_EQ(ErrnoOf(doomed.Open(mount_).get()), ESTALE);
}

TEST(FileHandles, ReachNothingOutsideAConfinedMountOrInAnotherVolume) {
  Cluster cluster({.nodes = 3, .volume_flags = {"--code", "2+1"}, .tls = true});
  const MountDaemon& whole = cluster.Mount();
  create_directories(whole / "laptop/inner");
  WriteFile(whole / "secret", "");
  whole.Commit();
  const MountDaemon& confined =
      cluster.Mount({}, cluster.MakeToken({"--role", "mount", "--directory", "/laptop"}));
  EXPECT_EQ(ErrnoOf(FileHandle(whole / "secret").Open(confined).get()), ESTALE);
  EXPECT_EQ(read_symlink(LinkTo(FileHandle(whole / "laptop/inner").Open(confined))),
            confined / "inner");

  Cluster other({.nodes = 3, .volume_flags = {"--code", "2+1"}});
  const MountDaemon& elsewhere = other.Mount();
  create_directory(elsewhere / "same number");
  ASSERT_EQ(InodeOf(elsewhere / "same number"), InodeOf(whole / "laptop"));
  EXPECT_EQ(ErrnoOf(FileHandle(whole / "laptop").Open(elsewhere).get()), ESTALE);
}

TEST_F(Protocol, APositionSurvivesRemovalsAndInsertionsOnNewlyOpenedDirectories) {
  const Words names = Fill(mount_ / "d", 600);
  Words listed;
  int64_t position = 0;
  for (Words page; !(page = ListFrom(mount_ / "d", position, 50)).empty();) {
    listed = listed + page;
    // This removes the very entry that the position follows.
    for (const std::string& name : page) remove(mount_ / "d" / name);
    WriteFile(mount_ / "d" / ("0" + page[0]), "");
  }
  EXPECT_EQ(listed, names);
}

TEST_F(Protocol, APositionSurvivesARemountAndNeverSkipsAnEntry) {
  const Words names = Fill(mount_ / "d", 300);
  int64_t kept = 0;
  ListFrom(mount_ / "d", kept, 100);
  int64_t removed = kept;
  ListFrom(mount_ / "d", removed, 100);
  remove(mount_ / "d" / names[0]);
  remove(mount_ / "d" / names[199]);
  mount_.Remount();
  EXPECT_EQ(ListFrom(mount_ / "d", kept, 1), Words{names[100]});
  mount_.Remount();
  EXPECT_THAT(ListFrom(mount_ / "d", removed, 300),
              testing::IsSupersetOf(Words(names.begin() + 200, names.end())));
}

TEST_F(Protocol, AFileThatTheKernelCachesUnderAStaleNameDoesNotKeepItsQuota) {
  create_directory(mount_ / "q");
  MustRun(Evenfs({"quota", "set", mount_ / "q", "--bytes", "3M", "--insecure"}));
  const std::string content(2 * kMiB, 'x');
  WriteFile(mount_ / "q/old", content);
  const MountDaemon& other = cluster_.Mount();
  rename(other / "q/old", other / "q/new");
  remove(mount_ / "q/new");
  WriteFile(mount_ / "q/next", content);
  EXPECT_EQ(file_size(other / "q/next"), content.size());
}

}  // namespace
}  // namespace evenfs::test
