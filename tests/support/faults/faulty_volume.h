#pragma once

#include <map>
#include <optional>
#include <set>

#include "tests/support/cluster/cluster.h"
#include "tests/support/faults/faulty_disk.h"
#include "tests/support/faults/stepped_clocks.h"

namespace evenfs::test {

enum class Fault : uint8_t {
  kFailedReads,
  kFailedWrites,
  kFailedSyncs,
  kReadOnly,
  kHung,
  kFull,
  kFlippedReads,
  kRot,  // Of bits that are stored. Unlike the others, it cannot be taken back.
  kNoDescriptors,
  kClockAhead,
  kClockBack,
};
inline constexpr size_t kKindsOfFault = 11;
std::string NameOf(Fault fault);

// A cluster with one mount, each process of which has a faulty disk and a clock of its own.
class FaultyVolume {
 public:
  struct Options {
    int nodes = 4;
    int domains = 0;  // If there are any, the nodes join them in turn.
    Words volume_flags;
    Words disk_flags = {"--disk-timeout", "5s"};  // For the server and the nodes.
    Words mount_flags;
    bool tls = false;
  };

  // The code is 2+2.
  explicit FaultyVolume(const Options& options);
  ~FaultyVolume();

  Cluster& cluster() { return *cluster_; }
  MountDaemon& mount() { return *mount_; }
  FaultyDisk& DiskOf(const Daemon& daemon) { return disks_.at(daemon.directory().filename()); }
  const SteppedClocks& clocks() const { return clocks_; }
  // All that --on-alert has been told.
  std::string alerts() const { return ReadFile(root_ / "alerts"); }

  void Inject(Fault fault, Daemon& victim);
  // Takes back all its faults.
  void Heal(Daemon& victim);
  // Also if its disk hangs. The disk is sound afterwards.
  void Kill(Daemon& victim);

 private:
  TempDirectory root_;
  SteppedClocks clocks_;
  std::map<std::string, FaultyDisk> disks_;
  Random random_;
  std::optional<Cluster> cluster_;
  MountDaemon* mount_;
};

}  // namespace evenfs::test
