#include <fcntl.h>
#include <unistd.h>

#include "tests/cluster/clients/fixture.h"
#include "tests/support/faults/mount_links.h"

namespace evenfs::test {
namespace {

// The cost is counted in what crosses the link, which was a page of the listing for each name.
TEST(LargeDirectory, NamesInAnyOrderCostLittleAndAbsentOnesNothing) {
  constexpr uint32_t kNames = 180'000;
  constexpr uint32_t kSample = 2000;
  MountLinks links;
  Cluster cluster(ThreeNodes());
  const MountDaemon& writer = cluster.Mount();
  const auto name = [](uint32_t number) { return fmt::format("{:08x}", number * 2'654'435'761U); };
  const auto create = [&](const MountDaemon& mount, uint32_t number) {
    Must(mknod((mount / name(number)).c_str(), S_IFREG | 0600, 0));
  };
  for (uint32_t number = 0; number < kNames; ++number) create(writer, number);
  writer.Commit();

  const MountDaemon& mount = links.Mount(cluster);
  for (uint32_t number = kNames; number < kNames + kSample; ++number) create(mount, number);
  mount.Commit();
  const uint64_t calls = cluster.Ask({"status"})["mount_calls"];
  for (uint32_t number = kNames + kSample; number < kNames + 2 * kSample; ++number)
    create(mount, number);
  mount.Commit();
  EXPECT_LT(cluster.Ask({"status"})["mount_calls"].get<uint64_t>() - calls, kSample / 4);

  const uint64_t bytes = links.BytesCarried(0);
  for (uint32_t number = 0; number < kSample; ++number) {
    EXPECT_EQ(ErrnoOf(mknod((mount / name(number)).c_str(), S_IFREG, 0)), EEXIST);
    Must(unlink((mount / name(number)).c_str()));
  }
  mount.Commit();
  EXPECT_LT(links.BytesCarried(0) - bytes, kSample * 4 * kKiB);
  create(writer, kNames + 2 * kSample);
  EXPECT_TRUE(exists(mount / name(kNames + 2 * kSample)));
  EXPECT_FALSE(exists(mount / name(0)));
  const std::filesystem::directory_iterator listing(mount.path());
  EXPECT_EQ(std::distance(begin(listing), end(listing)), kNames + kSample + 1);
}

}  // namespace
}  // namespace evenfs::test
