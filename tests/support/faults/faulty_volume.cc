#include "tests/support/faults/faulty_volume.h"

#include <sys/resource.h>

#include <csignal>

#include "tests/support/checks.h"

namespace evenfs::test {

namespace {

// Sets the soft limit on open files of a running process. Without a count, the hard limit applies.
void LimitDescriptors(const Daemon& daemon, std::optional<uint64_t> count) {
  rlimit limit{};
  Must(prlimit(daemon.pid(), RLIMIT_NOFILE, nullptr, &limit));
  limit.rlim_cur = count.value_or(limit.rlim_max);
  Must(prlimit(daemon.pid(), RLIMIT_NOFILE, &limit, nullptr));
}

}  // namespace

std::string NameOf(Fault fault) {
  static constexpr std::array<const char*, kKindsOfFault> kNames = {
      "FailedReads",  "FailedWrites", "FailedSyncs",   "ReadOnly",   "Hung",     "Full",
      "FlippedReads", "Rot",          "NoDescriptors", "ClockAhead", "ClockBack"};
  return kNames.at(static_cast<size_t>(fault));
}

FaultyVolume::FaultyVolume(const Options& options) {
  const auto add_disk = [&](const std::string& name) {
    disks_.try_emplace(name, root_.Make(name));
  };
  add_disk("meta");
  add_disk("state1");
  WriteFile(root_ / "alerts", "");
  const Words flags = {"--code", "2+2", "--on-alert", "cat >>" + (root_ / "alerts").string()};
  cluster_.emplace(ClusterOptions{.nodes = 0,
                                  .volume_flags = flags + options.volume_flags + options.disk_flags,
                                  .disks = root_.path(),
                                  .tls = options.tls});
  for (int node = 0; node < options.nodes; ++node) {
    add_disk(fmt::format("node{}", node + 1));
    cluster_->AddNode(options.domains == 0
                          ? options.disk_flags
                          : options.disk_flags +
                                Words{"--domain", fmt::format("rack{}", node % options.domains)});
  }
  cluster_->AwaitHealth("healthy");
  mount_ = &cluster_->Mount(options.mount_flags);
}

// NOLINTNEXTLINE(bugprone-exception-escape): a disk that cannot be reset may end the test.
FaultyVolume::~FaultyVolume() {
  for (auto& [name, disk] : disks_) disk.SetMode(FaultyDisk::Mode::kSound);
}

void FaultyVolume::Inject(Fault fault, Daemon& victim) {
  using Mode = FaultyDisk::Mode;
  FaultyDisk& disk = DiskOf(victim);
  // An hour, a day, a month or a year.
  const absl::Duration step = absl::Hours(random_.Pick<int>({1, 25, 750, 9000}));
  switch (fault) {
    case Fault::kFailedReads:
      return disk.SetMode(Mode::kFailsReads);
    case Fault::kFailedWrites:
      return disk.SetMode(Mode::kFailsWrites);
    case Fault::kFailedSyncs:
      return disk.SetMode(Mode::kFailsSyncs);
    case Fault::kReadOnly:
      return disk.SetMode(Mode::kReadOnly);
    case Fault::kHung:
      return disk.SetMode(Mode::kHung);
    case Fault::kFull:
      return disk.SetMode(Mode::kFull);
    case Fault::kFlippedReads:
      return disk.SetMode(Mode::kFlipsBits);
    case Fault::kNoDescriptors:
      return LimitDescriptors(victim, 8);
    case Fault::kClockAhead:
      return clocks_.SetOffset(victim, step);
    case Fault::kClockBack:
      return clocks_.SetOffset(victim, -step);
    case Fault::kRot:
      const char* part = &victim == mount_                ? "/"
                         : &victim == &cluster_->server() ? "store/"
                                                          : "shards/";
      EXPECT_GT(disk.Rot(random_, part), 0);
  }
}

void FaultyVolume::Heal(Daemon& victim) {
  DiskOf(victim).SetMode(FaultyDisk::Mode::kSound);
  LimitDescriptors(victim, std::nullopt);
  clocks_.SetOffset(victim, absl::ZeroDuration());
}

void FaultyVolume::Kill(Daemon& victim) {
  victim.Signal(SIGKILL);
  DiskOf(victim).SetMode(FaultyDisk::Mode::kSound);
  victim.Kill();
}

}  // namespace evenfs::test
