#pragma once

#include <thread>

#include "tests/support/forgetful_disk.h"

struct fuse;

namespace evenfs::test {

// Serves a ForgetfulDisk through FUSE, so that real processes can use it. The kernel caches nothing
// from it, so a power cut takes effect at once.
class DiskMount {
 public:
  DiskMount(ForgetfulDisk& disk, const Path& mount_point);
  DiskMount(const DiskMount&) = delete;
  DiskMount& operator=(const DiskMount&) = delete;
  // Every process must have stopped using the mount.
  ~DiskMount();

 private:
  Path mount_point_;
  struct ::fuse* fuse_;
  std::jthread thread_;
};

}  // namespace evenfs::test
