// The operations on one inode. They decide an edit, and refuse as POSIX says.
#pragma once

#include "fuse/edit/edit.h"

namespace evenfs::fuse {

inline constexpr uint64_t kLargestFileBytes = uint64_t{1} << 50;

// What is absent stays as it is. A time whose nanoseconds are UTIME_NOW means now.
struct NewAttributes {
  std::optional<uint32_t> permissions;
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size;
  std::optional<timespec> atime;
  std::optional<timespec> mtime;
};

absl::StatusOr<Inode> SetAttributes(Edit& edit, InodeId id, const NewAttributes& wanted);

struct NewData {
  std::optional<uint64_t> offset;  // Absent: at the end.
  std::string_view bytes;
  bool drop_privileges = false;  // Clears the setuid and setgid bits.
};

absl::Status WriteFile(Edit& edit, InodeId id, const NewData& data);

}  // namespace evenfs::fuse
