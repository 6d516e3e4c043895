#pragma once

#include <thread>

#include "tests/support/forgetful_disk.h"

struct fuse;

namespace evenfs::test {

// Puts a forgetful disk under real processes, by serving it through FUSE. The kernel caches
// nothing of it, so a power cut shows at once.
class DiskMount {
 public:
  DiskMount(ForgetfulDisk& disk, const Path& mount_point);
  DiskMount(const DiskMount&) = delete;
  DiskMount& operator=(const DiskMount&) = delete;
  // No process may be using it any more.
  ~DiskMount();

 private:
  Path mount_point_;
  struct ::fuse* fuse_;
  std::jthread thread_;
};

}  // namespace evenfs::test
