#include "tests/support/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <set>

#include "absl/strings/escaping.h"
#include "absl/strings/str_split.h"
#include "common/base/units.h"
#include "common/chunk/fingerprint.h"
#include "common/text/text.h"
#include "fuse/mount_table.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

namespace fs = std::filesystem;

std::string DescribeXattrs(const Path& path) {
  const auto fetch = [](const auto& get) {
    std::string bytes(Must(get(nullptr, 0)), '\0');
    if (!bytes.empty()) Must(get(bytes.data(), bytes.size()));
    return bytes;
  };
  const std::set<std::string> names = absl::StrSplit(
      fetch([&](char* out, size_t size) { return llistxattr(path.c_str(), out, size); }),
      absl::ByChar('\0'), absl::SkipEmpty());
  std::string text;
  for (const std::string& name : names) {
    text += " " + name + "=" + Digest(fetch([&](char* out, size_t size) {
              return lgetxattr(path.c_str(), name.c_str(), out, size);
            }));
  }
  return text;
}

std::string DescribeEntry(const Path& path, Times times) {
  const struct stat status = StatOf(path);
  std::string text =
      fmt::format("mode {:o} owner {}:{}", status.st_mode, status.st_uid, status.st_gid);
  if (!S_ISDIR(status.st_mode)) {
    text +=
        fmt::format(" links {} size {} device {}", status.st_nlink, status.st_size, status.st_rdev);
  }
  if (S_ISREG(status.st_mode)) text += " content " + Digest(ReadFile(path));
  if (S_ISLNK(status.st_mode)) text += " target " + fs::read_symlink(path).string();
  text += DescribeXattrs(path);
  if (times == Times::kCompare) {
    text += fmt::format(" mtime {}.{:09}", status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
  }
  return text;
}

void WriteAll(const Descriptor& file, uint64_t offset, std::string_view content) {
  while (!content.empty()) {
    const ssize_t count =
        Must(pwrite(file.get(), content.data(), content.size(), static_cast<off_t>(offset)));
    offset += count;
    content.remove_prefix(count);
  }
}

}  // namespace

TempDirectory::TempDirectory() {
  std::string name = fs::temp_directory_path() / "evenfs-test-XXXXXX";
  Must(mkdtemp(name.data()) == nullptr ? -1 : 0);
  path_ = fs::canonical(name);
  fs::permissions(path_, static_cast<fs::perms>(0755));
}

TempDirectory::~TempDirectory() {
  for (const auto& mount : fuse::ListMounts().value_or(std::vector<fuse::MountEntry>())) {
    if (!fuse::IsWithin(mount.mount_point, path_)) continue;
    LogIfError(fuse::Unmount(mount.mount_point, /*lazily=*/true), "cleaning up");
  }
  std::error_code error;
  fs::remove_all(path_, error);
  if (error) LogIfError(SystemError(error.value(), path_.string()), "cleaning up");
}

Path TempDirectory::Make(const Path& name) const {
  fs::create_directories(path_ / name);
  return path_ / name;
}

Descriptor OpenFile(const Path& path, int flags) { return Must(Descriptor::Open(path, flags)); }

void WriteFile(const Path& path, std::string_view content) {
  WriteAll(OpenFile(path, O_WRONLY | O_CREAT | O_TRUNC), 0, content);
}

void WriteAt(const Path& path, uint64_t offset, std::string_view content) {
  WriteAll(OpenFile(path, O_WRONLY), offset, content);
}

int ReadOn(const Descriptor& file, std::string& content, size_t limit) {
  std::string buffer(std::min<size_t>(limit, 128 * kKiB), '\0');
  while (limit > 0) {
    const ssize_t count = read(file.get(), buffer.data(), std::min(limit, buffer.size()));
    if (count <= 0) return ErrnoOf(count);
    content.append(buffer, 0, count);
    limit -= count;
  }
  return 0;
}

std::string ReadFile(const Path& path) {
  std::string content;
  if (const int error = ReadOn(OpenFile(path, O_RDONLY), content)) {
    Must(SystemError(error, "cannot read " + path.string()));
  }
  return content;
}

struct stat StatOf(const Path& path) {
  struct stat status{};
  Must(lstat(path.c_str(), &status));
  return status;
}

void ForgeAt(const Path& path, uint64_t offset) {
  std::string forged = "\xf1\x76\xec\x05\x01";
  std::ranges::transform(forged, ReadFile(path).substr(offset), forged.begin(),
                         std::bit_xor<char>());
  WriteAt(path, offset, forged);
}

std::string Digest(std::string_view content) {
  return absl::BytesToHexString(std::string(Fingerprint::Of(content).bytes().substr(0, 12)));
}

TreeDescription DescribeTree(const Path& root, Times times) {
  TreeDescription tree;
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(root)) {
    std::string& description = tree[entry.path().lexically_relative(root)];
    description = description.empty() ? DescribeEntry(entry.path(), times) : "listed twice";
  }
  return tree;
}

std::string Difference(const TreeDescription& expected, const TreeDescription& actual) {
  TreeDescription all = expected;
  all.insert(actual.begin(), actual.end());
  std::string text;
  for (const auto& [path, ignored] : all) {
    const std::string wanted = expected.contains(path) ? expected.at(path) : "nothing";
    const std::string found = actual.contains(path) ? actual.at(path) : "nothing";
    if (wanted == found || text.size() > 2000) continue;
    text += fmt::format("{}: expected {}, found {}\n", Printable(path), wanted, found);
  }
  return text;
}

void MakeSampleTree(const Path& root, uint64_t stream) {
  Random random(stream);
  for (int i = 0; i < 120; ++i) {
    const Path directory = root / fmt::format("d{}/e{}", i % 5, i % 3);
    fs::create_directories(directory);
    WriteFile(directory / fmt::format("f{}", i), random.Text(random.Below(1 << random.Below(18))));
  }
  fs::create_directory(root / "empty directory");
  WriteFile(root / "empty", "");
  WriteFile(root / "large", random.Bytes(3 * kMiB) + random.Text(2 * kMiB + 1));
  WriteFile(root / "new\nline \xff\xfe", "odd");
  WriteFile(root / std::string(255, 'n'), "long");
  fs::create_symlink("d0/../large", root / "link");
  fs::create_symlink("/no/such/\xff", root / "dangling");
  fs::create_hard_link(root / "large", root / "d1/same");
  Must(mkfifo((root / "pipe").c_str(), 0640));
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(root)) {
    const char* path = entry.path().c_str();
    Must(lchown(path, random.Below(3) * 1000, random.Below(3) * 70'000));
    if (!entry.is_symlink()) Must(chmod(path, 0700 | random.Below(010000)));
    const timespec time = {static_cast<time_t>(random.Below(2'000'000'000)),
                           static_cast<int64_t>(random.Below(1'000'000'000))};
    Must(utimensat(AT_FDCWD, path, std::array{time, time}.data(), AT_SYMLINK_NOFOLLOW));
  }
}

}  // namespace evenfs::test
