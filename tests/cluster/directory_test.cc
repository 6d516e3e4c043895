// Directories too large for one answer of the server's, or one reply to the kernel.
#include <sys/stat.h>

#include <set>

#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"

namespace evenfs::test {
namespace {

std::multiset<std::string> List(const Path& directory, bool removing) {
  std::multiset<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator(directory)) {
    names.insert(entry.path().filename());
    if (removing) std::filesystem::remove(entry.path());
  }
  return names;
}

TEST(Directory, ListsEachEntryOnceWhetherCommittedOrNotAndWhileTheyAreRemoved) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  std::multiset<std::string> names;
  const auto add = [&](int first) {
    for (int i = first; i < 100'000; i += 2) {
      Must(mknod((mount / *names.insert(std::to_string(i))).c_str(), S_IFREG, 0));
    }
  };
  add(0);
  EXPECT_EQ(List(mount.path(), false), names);
  mount.Remount();
  add(1);
  EXPECT_EQ(List(mount.path(), false), names);
  EXPECT_EQ(List(mount.path(), true), names);
  EXPECT_THAT(List(mount.path(), false), testing::IsEmpty());
}

}  // namespace
}  // namespace evenfs::test
