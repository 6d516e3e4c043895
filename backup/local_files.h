#pragma once

#include <sys/stat.h>

#include <span>
#include <string>
#include <vector>

#include "client/edit/xattrs.h"
#include "common/base/descriptor.h"
#include "common/base/status.h"

namespace evenfs::backup {

// Operations on this machine's files that backups and restores share. They go by descriptors, so
// paths may be of any length. Errors do not name the file, because the callers do.

struct LocalEntry {
  std::string name;
  bool is_directory = false;
};

// Returns the entries, sorted bytewise by name and without "." and "..".
absl::StatusOr<std::vector<LocalEntry>> ListLocalDirectory(const Descriptor& directory);

// Reads until `out` is full or the file ends, and returns the number of bytes.
absl::StatusOr<size_t> ReadAt(const Descriptor& file, uint64_t offset, std::span<char> out);

// Returns where data next begin, at or after `offset`, or `size` if they do not.
absl::StatusOr<uint64_t> SeekData(const Descriptor& file, uint64_t offset, uint64_t size);

// A symbolic link or a device can be opened only with O_PATH, and the calls for modes and extended
// attributes refuse such a descriptor. They take this path in its place.
std::string PathOfDescriptor(const Descriptor& file);
constexpr bool NeedsPathDescriptor(mode_t mode) { return !S_ISREG(mode) && !S_ISDIR(mode); }

// Returns the extended attributes of the kinds that a volume keeps, which include ACLs.
absl::StatusOr<client::Xattrs> ReadLocalXattrs(const Descriptor& file, mode_t mode);

inline bool IsSameTime(const timespec& a, const timespec& b) {
  return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

inline std::string JoinPath(const std::string& directory, const std::string& name) {
  return directory.ends_with('/') ? directory + name : directory + "/" + name;
}

}  // namespace evenfs::backup
