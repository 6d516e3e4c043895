// The operations on a single inode. Each adds its changes to an Edit, or fails with the errno that
// POSIX specifies.
#pragma once

#include "client/batch/batch_limits.h"
#include "client/edit/edit.h"

namespace evenfs::client {

// An unset field is left unchanged. A time whose tv_nsec is UTIME_NOW means the current time.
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
  std::optional<uint64_t> offset;  // If unset, the data are appended.
  std::string_view bytes;
  bool drop_capabilities = false;
  bool drop_privileges = false;  // Clears the setuid and setgid bits.
};

// Fails with InvalidArgument if `data` has more than kMaxWriteBytes.
absl::Status WriteFile(Edit& edit, InodeId id, const NewData& data);

struct Allocation {
  ByteRange range;
  bool zero = false;
  bool keep_size = false;
};

// Implements fallocate. It reserves no space, because the space that data will need after
// deduplication and compression is unknown until they are written.
absl::Status Allocate(Edit& edit, InodeId id, const Allocation& allocation);

struct RangeCopy {
  InodeId source{};
  uint64_t source_offset = 0;
  InodeId target{};
  uint64_t offset = 0;
  uint64_t length = 0;
  // The volume's chunk size, used to bound the server's work for one copy.
  uint32_t chunk_bytes = 0;
};

// Implements copy_file_range by sharing the source's chunks. Returns the number of bytes copied,
// which may be fewer than requested.
absl::StatusOr<uint64_t> CopyRange(Edit& edit, const RangeCopy& copy);

}  // namespace evenfs::client
