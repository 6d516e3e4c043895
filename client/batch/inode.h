#pragma once

#include <sys/stat.h>

#include <ctime>
#include <string>

#include "common/base/ids.h"
#include "proto/records.pb.h"

namespace evenfs::fuse {

// pb::Attributes, in a form that is cheap to copy and to keep by the hundred thousand.
struct Inode {
  static Inode From(const pb::Attributes& attributes);
  void CopyTo(pb::Attributes& attributes) const;

  bool is_directory() const { return S_ISDIR(mode); }
  bool is_regular() const { return S_ISREG(mode); }

  InodeId id{};
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t names = 0;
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
  InodeId realm{};
  Binding pool;
  std::string link_target;
  std::string xattrs;
};

}  // namespace evenfs::fuse
