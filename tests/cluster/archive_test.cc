// Tarballs share their members' chunks, and zeros are not stored.
#include <fcntl.h>
#include <unistd.h>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class Tarball : public testing::TestWithParam<const char*> {};

TEST_P(Tarball, WrittenStraightToTheMountAddsLittleToItsTree) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  const Path source = cluster.scratch().Make("source");
  const Path deep = source / std::string(90, 'd');
  create_directory(deep);
  Random random;
  for (int i = 0; i < 200; ++i)
    WriteFile(deep / fmt::format("{:030}", i), random.Bytes(random.Below(1 << (10 + i % 10))));
  MustRun({"cp", "-a", source, mount.path()});
  mount.Sync();
  const auto stored = [&] { return cluster.Status().counters().compressed_bytes(); };
  const uint64_t tree_bytes = stored();

  const Path local = cluster.scratch() / "local.tar";
  MustRun({"tar", "--format", GetParam(), "-cf", local, "-C", source, "."});
  MustRun({"dd", "if=" + local.string(), "of=" + (mount / "pieces.tar").string(), "bs=777"});
  MustRun({"tar", "--format", GetParam(), "-b1", "-cf", mount / "straight.tar", "-C", source, "."});
  mount.Remount();
  EXPECT_LT(stored() - tree_bytes, tree_bytes / 50);
  EXPECT_EQ(Digest(ReadFile(mount / "pieces.tar")), Digest(ReadFile(local)));
  MustRun({"tar", "--compare", "-f", mount / "straight.tar", "-C", source});
  EXPECT_EQ(cluster.Ask({"fsck"})["finding_count"], 0);

  for (const char* name : {"source", "pieces.tar", "straight.tar"}) remove_all(mount / name);
  mount.Sync();
  Eventually([&] { return stored() == 0; });
}

INSTANTIATE_TEST_SUITE_P(, Tarball, testing::Values("ustar", "gnu", "pax"));

TEST(Zeros, BecomeHolesAlsoWhereTheyReplaceData) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  std::string image = Random().Bytes(4 * kMiB);
  WriteFile(mount / "image", image);
  mount.Commit();
  const std::string zeros(2 * kMiB, '\0');
  for (const uint64_t offset : {512 * kKiB, 4 * kMiB}) {
    WriteAt(mount / "image", offset, zeros);
    image.replace(offset, zeros.size(), zeros);
  }
  mount.Remount();
  EXPECT_EQ(Digest(ReadFile(mount / "image")), Digest(image));
  const Descriptor file = OpenFile(mount / "image", O_RDONLY);
  EXPECT_EQ(lseek(file.get(), 0, SEEK_HOLE), 512 * kKiB);
  EXPECT_EQ(lseek(file.get(), kMiB, SEEK_DATA), 2560 * kKiB);
  EXPECT_EQ(lseek(file.get(), 3 * kMiB, SEEK_HOLE), 4 * kMiB);
}

}  // namespace
}  // namespace evenfs::test
