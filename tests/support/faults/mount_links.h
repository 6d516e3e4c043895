#pragma once

#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/private_network.h"

namespace evenfs::test {

// A private network in which each mount has a link of its own to the cluster, which can be cut or
// slowed down. It must be made before the cluster.
class MountLinks {
 public:
  MountLinks();

  // Starts a mount with a link of its own. Links are numbered from 0, in the order of these calls.
  MountDaemon& Mount(Cluster& cluster, const Words& flags = {});

  void Cut(int link);
  // The limit applies to both directions together.
  void Throttle(int link, uint64_t kilobits_per_second);
  void Mend(int link);
  // Returns the bytes sent in both directions since the mount was started.
  uint64_t BytesCarried(int link) const;

 private:
  PrivateNetwork network_;
  int links_ = 0;
};

}  // namespace evenfs::test
