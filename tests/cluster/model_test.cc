// Random operations go to a mount and to a local directory, which must never differ.
// EVENFS_TEST_STEPS makes the run longer.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/base/units.h"
#include "tests/support/archives.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/expected_diff.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

// One of the two directories, with the files that are being kept open in it.
struct Side {
  explicit Side(const Path& path) : root(OpenFile(path, O_DIRECTORY)) {}

  Descriptor root;
  std::array<Descriptor, 4> files;
};

// Gives what it saw, as text.
struct Operation {
  std::string name;
  std::function<std::string(Side&)> run;
};

std::string Result(int64_t value) {
  return value < 0 ? fmt::format("errno {}", errno) : std::to_string(value);
}

std::string Describe(int result, const struct stat& status) {
  if (result < 0) return Result(result);
  if (S_ISDIR(status.st_mode)) return fmt::format("{:o} {}", status.st_mode, status.st_uid);
  return fmt::format("{:o} {} {} {}", status.st_mode, status.st_uid, status.st_nlink,
                     status.st_size);
}

// Writes through a shared mapping, as far as the file reaches.
std::string Map(int fd, off_t offset, const std::string& bytes) {
  const off_t size = lseek(fd, 0, SEEK_END);
  if (size <= offset) return Result(size);
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (memory == MAP_FAILED) return Result(-1);
  bytes.copy(static_cast<char*>(memory) + offset, size - offset);
  return Result(munmap(memory, size));
}

// File systems may differ in where they see holes, but not in what is there.
std::string ReadBySeeking(int fd) {
  const off_t size = lseek(fd, 0, SEEK_END);
  if (size < 0 || (fcntl(fd, F_GETFL) & O_ACCMODE) == O_WRONLY) return Result(size);
  std::string content(size, '\0');
  for (off_t data = 0, hole = 0; (data = lseek(fd, hole, SEEK_DATA)) >= 0;) {
    hole = Must(lseek(fd, data, SEEK_HOLE));
    Must(pread(fd, content.data() + data, hole - data, data));
  }
  const std::string end = Result(-1);
  return end + Digest(content);
}

class Generator {
 public:
  Operation Next() { return random_.OneIn(2) ? OnName() : OnFile(); }

 private:
  // Few names, so that operations collide.
  std::string SomePath() {
    std::string path(1, static_cast<char>('a' + random_.Below(6)));
    while (random_.OneIn(2))
      path += fmt::format("/{:c}", static_cast<char>('a' + random_.Below(3)));
    return path;
  }

  // Of all sizes up to a few pages of a recipe, and often near the end of one.
  off_t SomeOffset() {
    const uint64_t near = random_.Below(1 << random_.Below(19));
    const uint64_t page_end = (1 + random_.Below(3)) * kMiB;
    return static_cast<off_t>(random_.OneIn(5) ? page_end - near : near);
  }

  Operation OnName() {
    const std::string a = SomePath();
    const std::string b = SomePath();
    const auto number = static_cast<unsigned>(random_.Below(01000));
    const auto call = [&](const char* name, const auto& function) {
      return Operation{fmt::format("{} {} {} {:o}", name, a, b, number), [=](Side& side) {
                         return Result(function(side.root.get(), a.c_str(), b.c_str()));
                       }};
    };
    using Name = const char*;
    const std::string key = fmt::format("user.{}", number % 3);
    const auto full = [](int root, Name x) { return fmt::format("/proc/self/fd/{}/{}", root, x); };
    switch (random_.Below(12)) {
      case 10:
        return call("setxattr", [=](int root, Name x, Name y) {
          return setxattr(full(root, x).c_str(), key.c_str(), y, strlen(y), number / 3 % 3);
        });
      case 11:
        return call("removexattr", [=](int root, Name x, Name) {
          return removexattr(full(root, x).c_str(), key.c_str());
        });
      case 0:
        return call("mkdir", [=](int root, Name x, Name) { return mkdirat(root, x, number); });
      case 1:
        return call("rmdir",
                    [](int root, Name x, Name) { return unlinkat(root, x, AT_REMOVEDIR); });
      case 2:
        return call("unlink", [](int root, Name x, Name) { return unlinkat(root, x, 0); });
      case 3:
        return call("link", [](int root, Name x, Name y) { return linkat(root, x, root, y, 0); });
      case 4:
        return call("symlink", [](int root, Name x, Name y) { return symlinkat(y, root, x); });
      case 5:
        return call("chmod", [=](int root, Name x, Name) { return fchmodat(root, x, number, 0); });
      case 6:
        return call("chown", [=](int root, Name x, Name) {
          return fchownat(root, x, number, number, AT_SYMLINK_NOFOLLOW);
        });
      case 7:
        return {"stat " + a, [=](Side& side) {
                  struct stat status{};
                  const int result =
                      fstatat(side.root.get(), a.c_str(), &status, AT_SYMLINK_NOFOLLOW);
                  return Describe(result, status);
                }};
      default:
        return call("rename", [=](int root, Name x, Name y) {
          return renameat2(root, x, root, y, number % 3);
        });
    }
  }

  Operation OnFile() {
    const size_t slot = random_.Below(4);
    const off_t offset = SomeOffset();
    const size_t length = 1 + random_.Below(1 << random_.Below(19));
    const auto call = [&](const char* name, const auto& function) {
      return Operation{fmt::format("{} {} {} {}", name, slot, offset, length),
                       [=](Side& side) { return function(side.files.at(slot).get()); }};
    };
    switch (random_.Below(14)) {
      case 10: {
        const int mode = random_.Pick<int>({0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
                                            FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE});
        return call("fallocate",
                    [=](int fd) { return Result(fallocate(fd, mode, offset, 9 * length)); });
      }
      case 11:
        return Copy(slot, offset, 9 * length);
      case 12:
        return call("map",
                    [=, bytes = SomeData(length)](int fd) { return Map(fd, offset, bytes); });
      case 13:
        return call("read by seeking", ReadBySeeking);
      case 0:
      case 1:
        return Open(slot);
      case 2:
        return call("truncate", [=](int fd) { return Result(ftruncate(fd, offset)); });
      case 3:
        return call("fstat", [](int fd) {
          struct stat status{};
          const int result = fstat(fd, &status);
          return Describe(result, status);
        });
      case 4:
        return call("drop cached pages", [sync = random_.OneIn(4)](int fd) {
          if (sync && fsync(fd) != 0) return Result(-1);
          return std::to_string(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED));
        });
      case 5:
      case 6:
        return call("read", [=](int fd) {
          std::string bytes(length, '\0');
          const ssize_t count = pread(fd, bytes.data(), length, offset);
          return count < 0 ? Result(count) : Result(count) + " " + Digest(bytes);
        });
      default:
        return call("write", [=, bytes = SomeData(length)](int fd) {
          return Result(pwrite(fd, bytes.data(), length, offset));
        });
    }
  }

  Operation Copy(size_t slot, off_t offset, size_t length) {
    const size_t source = random_.Below(4);
    const off_t source_offset = SomeOffset();
    return {fmt::format("copy {} {} to {} {}, {}", source, source_offset, slot, offset, length),
            [=](Side& side) {
              off_t from = source_offset;
              off_t to = offset;
              return Result(copy_file_range(side.files.at(source).get(), &from,
                                            side.files.at(slot).get(), &to, length, 0));
            }};
  }

  Operation Open(size_t slot) {
    const std::string path = SomePath();
    const int flags = random_.Pick<int>({O_RDWR, O_RDWR, O_RDWR, O_WRONLY, O_RDONLY}) |
                      random_.Pick<int>({O_CREAT, O_CREAT, O_CREAT | O_EXCL, 0}) |
                      random_.Pick<int>({0, 0, 0, 0, O_TRUNC, O_APPEND});
    return {fmt::format("open {} {} {:o}", slot, path, flags), [=](Side& side) {
              Descriptor file(openat(side.root.get(), path.c_str(), flags | O_CLOEXEC, 0644));
              struct stat status{};
              if (file.get() < 0 || fstat(file.get(), &status) < 0) return Result(-1);
              if (S_ISREG(status.st_mode)) side.files.at(slot) = std::move(file);
              return Describe(0, status);
            }};
  }

  // Often what has been written before, so that chunks are shared or become deltas.
  std::string SomeData(size_t length) {
    if (random_.OneIn(3)) return TarLookalike(random_, length);
    if (random_.OneIn(3)) return random_.Variant(length);
    return random_.OneIn(2) ? random_.Text(length) : Random(random_.Below(3)).Bytes(length);
  }

  Random random_;
};

constexpr uint64_t kStepsBetweenSnapshots = 1700;

class Model : public testing::Test {
 protected:
  void Apply(uint64_t steps) {
    Side expected(local_);
    Side actual(mount_.path());
    for (const uint64_t end = step_ + steps; step_ < end; ++step_) {
      if (step_ % kStepsBetweenSnapshots == 0) TakeSnapshot();
      const Operation operation = generator_.Next();
      ASSERT_EQ(operation.run(actual), operation.run(expected))
          << "step " << step_ << ": " << operation.name;
    }
  }

  // With files open, and some of those removed.
  void TakeSnapshot() {
    const std::string name = std::to_string(step_);
    MustRun(Evenfs({"snapshot", "create", mount_.path(), name}));
    snapshots_[name] = DescribeTree(local_, Times::kIgnore);
  }

  // Each is as the local directory was, whatever has happened since, and `diff` tells how they
  // differ. Then all but the latest go.
  void CompareSnapshots() {
    for (const auto& [name, tree] : snapshots_)
      ASSERT_EQ(Difference(tree, DescribeTree(mount_ / ".snapshots" / name, Times::kIgnore)), "")
          << "the snapshot of step " << name;
    Path later = mount_.path();
    for (const auto& [name, tree] : snapshots_) {
      const Path snapshot = mount_ / ".snapshots" / name;
      ExpectRightDiff(snapshot, later, JsonOf({"diff", snapshot, later}));
      later = snapshot;
    }
    const nlohmann::json pruned = cluster_.Ask({"snapshot", "prune", "--keep-last", "1"});
    for (const auto& gone : pruned["deleted"]) snapshots_.erase(gone["name"]);
    cluster_.Ask({"gc", "--now"});
  }

  void CompareAcrossRemount(bool kill_first) {
    ASSERT_EQ(Difference(DescribeTree(local_, Times::kIgnore),
                         DescribeTree(mount_.path(), Times::kIgnore)),
              "");
    const TreeDescription with_times = DescribeTree(mount_.path());
    if (kill_first) {
      mount_.Kill();
      mount_.Start();
      ASSERT_EQ(Difference(with_times, DescribeTree(mount_.path())), "");
    }
    mount_.Remount();
    ASSERT_EQ(Difference(with_times, DescribeTree(mount_.path())), "");
    mount_.Remount();
  }

  void CheckAndEmpty() {
    EXPECT_THAT(cluster_.Admin({"fsck", "--deep"}).output, testing::HasSubstr(": clean"));
    for (const Path& root : {local_, mount_.path()}) {
      for (const auto& entry : std::filesystem::directory_iterator(root)) remove_all(entry);
    }
    for (const auto& [name, tree] : std::exchange(snapshots_, {}))
      cluster_.Ask({"snapshot", "delete", name});
    cluster_.Ask({"gc"});
    const pb::VolumeCounters counters = cluster_.Status().counters();
    EXPECT_EQ(counters.inodes(), 1);
    EXPECT_EQ(counters.logical_bytes(), 0);
    EXPECT_EQ(counters.tree_blocks(), 0);
    Eventually([&] { return cluster_.Status().counters().deduplicated_bytes() == 0; });
  }

  Cluster cluster_{{.volume_flags = {"--chunking", "cdc:4K"}}};
  MountDaemon& mount_ = cluster_.Mount();
  const Path local_ = cluster_.scratch().Make("local");
  Generator generator_;
  std::map<std::string, TreeDescription> snapshots_;
  uint64_t step_ = 0;
};

TEST_F(Model, AMountBehavesLikeALocalDirectory) {
  // The tree only grows, and comparing it would come to take longer than the operations.
  constexpr uint64_t kStepsOnOneTree = 20'000;
  const uint64_t steps = Setting("EVENFS_TEST_STEPS", kStepsOnOneTree);
  const uint64_t between_remounts = steps > kStepsOnOneTree ? 5'000 : 2'000;
  for (int round = 0; step_ < steps && !HasFailure(); ++round) {
    ASSERT_NO_FATAL_FAILURE(Apply(between_remounts));
    ASSERT_NO_FATAL_FAILURE(CompareAcrossRemount(round % 2 == 0)) << "step " << step_;
    ASSERT_NO_FATAL_FAILURE(CompareSnapshots());
    if (step_ % kStepsOnOneTree == 0 || step_ >= steps) CheckAndEmpty();
  }
}

}  // namespace
}  // namespace evenfs::test
