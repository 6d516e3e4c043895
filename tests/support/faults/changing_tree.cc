#include "tests/support/faults/changing_tree.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "common/base/units.h"
#include "fuse/mount_table.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/process.h"

namespace evenfs::test {

void ChangingTree::Change(int steps) {
  for (int step = 0; step < steps; ++step) {
    std::vector<Path> all(std::filesystem::recursive_directory_iterator(root_), {});
    std::ranges::sort(all);
    directories_ = {root_};
    std::ranges::copy_if(all, std::back_inserter(directories_),
                         [](const Path& path) { return S_ISDIR(StatOf(path).st_mode); });
    const uint64_t kind = random_.Below(12);
    if (all.size() < 5 || kind < 4) {
      Make();
      continue;
    }
    const Path& path = random_.Pick(all);
    if (kind == 4) {
      remove_all(path);
    } else if (kind < 7) {
      Move(path);
    } else if (kind < 10 && S_ISREG(StatOf(path).st_mode)) {
      ChangeContent(path);
    } else {
      ChangeAttributes(path);
    }
  }
  if (is_empty(root_)) WriteFile(root_ / "last", "");
}

// There are few names, so that one often stands for different types in turn.
Path ChangingTree::NewName() {
  static const std::vector<std::string> kNames = {"a", "b",      "c",  "A", "a b",
                                                  "-", "\xff\n", ".x", "z", std::string(255, 'n')};
  return random_.Pick(directories_) / random_.Pick(kNames);
}

std::string ChangingTree::Content() {
  return random_.Bytes(random_.OneIn(8) ? random_.Below(3 * kMiB)
                                        : random_.Below(1 << random_.Below(17)));
}

void ChangingTree::Make() {
  const Path path = NewName();
  if (random_.OneIn(4)) remove_all(path);
  if (exists(symlink_status(path)) || path.string().size() > 1000) return;
  const uint64_t kind = random_.Below(10);
  if (kind < 3) {
    create_directory(path);
  } else if (kind < 8) {
    WriteFile(path, Content());
  } else if (kind == 8) {
    create_symlink(NewName(), path);
  } else {
    const auto type = random_.Pick<mode_t>({S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK});
    Must(mknod(path.c_str(), type | 0600, makedev(240, random_.Below(1000))));
  }
}

void ChangingTree::ChangeContent(const Path& file) {
  const struct stat before = StatOf(file);
  if (before.st_size > 0 && random_.OneIn(2)) {
    WriteAt(file, random_.Below(before.st_size), random_.Bytes(1));
    Must(utimensat(AT_FDCWD, file.c_str(), std::array{before.st_atim, before.st_mtim}.data(), 0));
  } else if (random_.OneIn(2)) {
    resize_file(file, random_.Below(2 * kMiB));
  } else {
    WriteAt(file, random_.Below(3 * kMiB), Content());
  }
}

void ChangingTree::ChangeAttributes(const Path& path) {
  const mode_t mode = StatOf(path).st_mode;
  const uint64_t kind = random_.Below(6);
  if (kind == 0) {
    Must(lchown(path.c_str(), random_.Below(3) * 1000, random_.Below(3) * 70'000));
  } else if (kind == 1) {
    const timespec time = {static_cast<time_t>(random_.Below(3'000'000'000)) - 1'000'000'000,
                           static_cast<int64_t>(random_.Below(1'000'000'000))};
    Must(utimensat(AT_FDCWD, path.c_str(), std::array{time, time}.data(), AT_SYMLINK_NOFOLLOW));
  } else if (kind == 2 || S_ISLNK(mode)) {
    const char* name = S_ISREG(mode) || S_ISDIR(mode) ? "user.note" : "trusted.note";
    const std::string value = random_.Bytes(random_.Below(300));
    if (lremovexattr(path.c_str(), name) != 0)
      Must(lsetxattr(path.c_str(), name, value.data(), value.size(), 0));
  } else if (kind == 3) {
    Must(chmod(path.c_str(), random_.Below(010000)));
  } else {
    const char* entry = S_ISDIR(mode) && random_.OneIn(2) ? "d:g:99:rx" : "u:1234:rw";
    MustRun(random_.OneIn(3) ? Words{"setfacl", "-b", path} : Words{"setfacl", "-m", entry, path});
  }
}

void ChangingTree::Move(const Path& path) {
  const Path other = NewName();
  if (fuse::IsWithin(other, path) || fuse::IsWithin(path, other) || other.string().size() > 1000)
    return;
  if (exists(symlink_status(other))) {
    Must(renameat2(AT_FDCWD, path.c_str(), AT_FDCWD, other.c_str(), RENAME_EXCHANGE));
  } else if (!S_ISDIR(StatOf(path).st_mode) && !random_.OneIn(3)) {
    Must(linkat(AT_FDCWD, path.c_str(), AT_FDCWD, other.c_str(), 0));
  } else {
    rename(path, other);
  }
}

}  // namespace evenfs::test
