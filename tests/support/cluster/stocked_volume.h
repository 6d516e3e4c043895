#pragma once

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {

// A cluster that holds a backup: a sample tree, and a file that spans every node.
class StockedVolume : public testing::Test {
 protected:
  // Starts the cluster and writes the files. Leaves nothing in the mount's caches.
  void Stock(const ClusterOptions& options, const Words& mount_flags = {});

  void ExpectEverythingReadsBack();

  // Reads everything back with `nodes` killed and nothing cached, and then restarts those nodes.
  void ExpectToReadWithout(const std::vector<int>& nodes);

  // Expects that a deep scrub and fsck find nothing, and that everything reads back from the nodes.
  void ExpectWhole();

  const std::string large_ = Random(1).Bytes(24 * kMiB);
  std::unique_ptr<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
  TreeDescription tree_;
};

}  // namespace evenfs::test
