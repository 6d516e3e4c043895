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
  kRot,  // Flips stored bits. Unlike the other faults, this one cannot be undone.
  kNoDescriptors,
  kClockAhead,
  kClockBack,
};
inline constexpr size_t kKindsOfFault = 11;
std::string NameOf(Fault fault);

// A cluster with one mount, in which each process has its own faulty disk and its own clock.
class FaultyVolume {
 public:
  struct Options {
    int nodes = 4;
    int domains = 0;  // If not 0, the nodes are assigned to this many failure domains in turn.
    Words volume_flags;
    Words disk_flags = {"--disk-timeout", "5s"};  // For the server and the nodes.
    Words mount_flags;
    bool tls = false;
  };

  // The volume's erasure code is 2+2.
  explicit FaultyVolume(const Options& options);
  ~FaultyVolume();

  Cluster& cluster() { return *cluster_; }
  MountDaemon& mount() { return *mount_; }
  FaultyDisk& DiskOf(const Daemon& daemon) { return disks_.at(daemon.directory().filename()); }
  const SteppedClocks& clocks() const { return clocks_; }
  // Returns everything that has been passed to the --on-alert command.
  std::string alerts() const { return ReadFile(root_ / "alerts"); }

  void Inject(Fault fault, Daemon& victim);
  // Ends all the faults that were injected into `victim`.
  void Heal(Daemon& victim);
  // Kills the process, even if its disk hangs. The disk works again afterwards.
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
