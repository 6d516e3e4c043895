#include "backup/local_files.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <ranges>

#include "common/base/buffer.h"
#include "common/base/units.h"

namespace evenfs::backup {
namespace {

// Calls `get` as getxattr(2) and listxattr(2) want it: first for the size, and then for the bytes.
// Returns nullopt, with errno set, if it fails.
std::optional<std::string> GetSized(absl::FunctionRef<ssize_t(char*, size_t)> get) {
  constexpr size_t kLargestBytes = 64 * kKiB;
  ssize_t size = get(nullptr, 0);
  std::string bytes(std::max<ssize_t>(size, 0), '\0');
  if (size > 0) size = get(bytes.data(), bytes.size());
  if (size < 0 && errno == ERANGE) {
    bytes.resize(kLargestBytes);
    size = get(bytes.data(), bytes.size());
  }
  if (size < 0) return std::nullopt;
  bytes.resize(size);
  return bytes;
}

}  // namespace

absl::StatusOr<std::vector<LocalEntry>> ListLocalDirectory(const Descriptor& directory) {
  if (lseek(directory.get(), 0, SEEK_SET) != 0) return SystemError(errno, "cannot list it");
  std::vector<LocalEntry> entries;
  Buffer buffer(32 * kKiB);
  while (true) {
    const ssize_t length = getdents64(directory.get(), buffer.data(), buffer.size());
    if (length < 0) return SystemError(errno, "cannot list it");
    if (length == 0) break;
    for (ssize_t offset = 0; offset < length;) {
      const auto* listed = reinterpret_cast<const dirent64*>(buffer.data() + offset);
      offset += listed->d_reclen;
      LocalEntry entry{static_cast<const char*>(listed->d_name), listed->d_type == DT_DIR};
      if (entry.name == "." || entry.name == "..") continue;
      struct stat about{};
      if (listed->d_type == DT_UNKNOWN &&
          fstatat(directory.get(), entry.name.c_str(), &about, AT_SYMLINK_NOFOLLOW) == 0) {
        entry.is_directory = S_ISDIR(about.st_mode);
      }
      entries.push_back(std::move(entry));
    }
  }
  // A directory that changes while it is listed may give a name twice.
  std::ranges::sort(entries, {}, &LocalEntry::name);
  entries.erase(std::ranges::unique(entries, {}, &LocalEntry::name).begin(), entries.end());
  return entries;
}

absl::StatusOr<size_t> ReadAt(const Descriptor& file, uint64_t offset, std::span<char> out) {
  size_t done = 0;
  while (done < out.size()) {
    const ssize_t count =
        pread(file.get(), out.data() + done, out.size() - done, static_cast<off_t>(offset + done));
    if (count < 0 && errno != EINTR) return SystemError(errno, "cannot read it");
    if (count == 0) break;
    if (count > 0) done += count;
  }
  return done;
}

absl::StatusOr<uint64_t> SeekData(const Descriptor& file, uint64_t offset, uint64_t size) {
  const off_t found = lseek(file.get(), static_cast<off_t>(offset), SEEK_DATA);
  if (found >= 0) return std::min<uint64_t>(found, size);
  if (errno == ENXIO) return size;
  if (errno == EINVAL) return offset;  // The file system does not know holes.
  return SystemError(errno, "cannot find its holes");
}

std::string PathOfDescriptor(const Descriptor& file) {
  return fmt::format("/proc/self/fd/{}", file.get());
}

absl::StatusOr<client::Xattrs> ReadLocalXattrs(const Descriptor& file, mode_t mode) {
  const std::string path = NeedsPathDescriptor(mode) ? PathOfDescriptor(file) : "";
  const std::optional<std::string> names = GetSized([&](char* out, size_t size) {
    return path.empty() ? flistxattr(file.get(), out, size) : listxattr(path.c_str(), out, size);
  });
  client::Xattrs xattrs;
  if (!names && errno == EOPNOTSUPP) return xattrs;
  if (!names) return SystemError(errno, "cannot list its extended attributes");
  for (const auto each : std::views::split(*names, '\0')) {
    const std::string name(each.begin(), each.end());
    if (!client::CheckXattrName(name).ok()) continue;
    std::optional<std::string> value = GetSized([&](char* out, size_t size) {
      return path.empty() ? fgetxattr(file.get(), name.c_str(), out, size)
                          : getxattr(path.c_str(), name.c_str(), out, size);
    });
    if (!value && errno != ENODATA) return SystemError(errno, "cannot read its attribute " + name);
    if (value) xattrs[name] = *std::move(value);
  }
  return xattrs;
}

}  // namespace evenfs::backup
