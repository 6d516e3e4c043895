#include "common/io/disk.h"

#include "tests/support/checks.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

TEST(Disk, AnAtomicWriteLeavesTheOldOrTheNewAfterAPowerCut) {
  for (size_t changes = 0;; ++changes) {
    ForgetfulDisk disk;
    Must(disk.WriteAtomically("/file", "old"));
    disk.FailAfter(changes);
    const bool written = disk.WriteAtomically("/file", "new").ok();
    disk.CutPower();
    ASSERT_EQ(Must(disk.ReadSmallFile("/file")), written ? "new" : "old");
    if (written) break;
  }
}

}  // namespace
}  // namespace evenfs::test
