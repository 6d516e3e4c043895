// The operations on one inode. They decide an edit, and refuse as POSIX says.
#pragma once

#include "client/edit/edit.h"

namespace evenfs::fuse {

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
  bool drop_capabilities = false;
  bool drop_privileges = false;  // Clears the setuid and setgid bits.
};

absl::Status WriteFile(Edit& edit, InodeId id, const NewData& data);

struct Allocation {
  ByteRange range;
  bool zero = false;
  bool keep_size = false;
};

// Sets no room aside, for what data will cost is not known before it is written.
absl::Status Allocate(Edit& edit, InodeId id, const Allocation& allocation);

struct RangeCopy {
  InodeId source{};
  uint64_t source_offset = 0;
  InodeId target{};
  uint64_t offset = 0;
  uint64_t length = 0;
  uint32_t chunk_bytes = 0;  // The volume's, which bounds what one copy may cost the server.
};

// Shares the source's chunks. Returns how much it copied, which may be less than was asked.
absl::StatusOr<uint64_t> CopyRange(Edit& edit, const RangeCopy& copy);

}  // namespace evenfs::fuse
