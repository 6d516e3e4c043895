#pragma once

#include <sys/stat.h>

#include <ctime>
#include <string>

#include "common/base/ids.h"
#include "proto/records.pb.h"

namespace evenfs::client {

// The fields of pb::Attributes in a plain struct, which is cheap to copy and to cache in large
// numbers.
struct Inode {
  static Inode From(const pb::Attributes& attributes);
  void CopyTo(pb::Attributes& attributes) const;

  bool is_directory() const { return S_ISDIR(mode); }
  bool is_regular() const { return S_ISREG(mode); }

  InodeId id{};
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t link_count = 0;
  uint64_t size = 0;
  timespec atime{};
  timespec mtime{};
  timespec ctime{};
  uint64_t device = 0;
  uint64_t generation = 0;
  uint64_t entries = 0;
  uint32_t subdirectories = 0;
  InodeId parent{};
  uint64_t data_bytes = 0;
  InodeId quota_root{};
  PoolBinding pool;
  uint64_t source_stamp = 0;
  std::string link_target;
  std::string xattrs;
};

}  // namespace evenfs::client
