#include "common/io/disk_checker.h"

#include "common/base/clock.h"
#include "common/base/ids.h"
#include "common/base/status.h"
#include "common/base/thread_pool.h"
#include "common/process/limits.h"

namespace evenfs {
namespace {

constexpr absl::Duration kCheckerTick = absl::Milliseconds(500);
constexpr absl::Duration kBusyProbeInterval = absl::Seconds(5);
constexpr absl::Duration kIdleProbeInterval = absl::Hours(24);
constexpr size_t kProbeBytes = 8192;
// How many consecutive failures it takes to report a fault. One error may be a single bad sector.
constexpr int kFailedProbes = 2;
constexpr int kFailedWrites = 3;
constexpr int kShortageTicks = 3;
// How long a disk stays marked as failing. It gets no real writes meanwhile, so only a timer can
// decide when to try them again.
constexpr absl::Duration kProbePenalty = absl::Seconds(3);
constexpr absl::Duration kFirstWritePenalty = absl::Seconds(10);
constexpr absl::Duration kMaxWritePenalty = absl::Hours(1);

absl::Status WriteAndReadBack(Disk& disk, const Path& path) {
  std::string written;
  for (const std::string random = RandomIdentity(); written.size() < kProbeBytes;)
    written += random;
  ASSIGN_OR_RETURN(const auto file, disk.Create(path));
  RETURN_IF_ERROR(file->Write(0, {written}));
  RETURN_IF_ERROR(file->Sync());
  file->DropCache();
  ASSIGN_OR_RETURN(const std::string read, file->ReadString(0, written.size()));
  if (read == written) return absl::OkStatus();
  return Error(Code::kDataLoss, "{} does not read back as it was written", path.string());
}

}  // namespace

DiskChecker::DiskChecker(WatchedDisk& disk, Options options)
    : disk_(disk), options_(std::move(options)) {
  do {
    NoteProbe(Probe());
  } while (failed_probes_ > 0 && failed_probes_ < kFailedProbes);
  thread_ = std::jthread([this] {
    NameThread("disk checker");
    while (!stop_.WaitForNotificationWithTimeout(kCheckerTick)) Tick();
  });
}

pb::Fault DiskChecker::fault() const {
  pb::Fault fault;
  const auto set = [&](pb::Fault::Kind kind, const std::string& message) {
    if (message.empty() || fault.kind() != pb::Fault::NONE) return;
    fault.set_kind(kind);
    fault.set_message(message);
  };
  const std::string hang = Message(disk_.CheckNotHung());
  const absl::MutexLock lock(&mutex_);
  set(pb::Fault::DISK_FAILS, failure_message_);
  set(pb::Fault::DISK_HANGS, hang);
  set(pb::Fault::SHORTAGE, shortage_);
  return fault;
}

void DiskChecker::MarkFailing(std::string message, absl::Duration minimum) {
  failure_message_ = std::move(message);
  failing_until_ = std::max(failing_until_, MonotonicNow() + minimum);
}

void DiskChecker::NoteWrite(const absl::Status& outcome) {
  const absl::MutexLock lock(&mutex_);
  if (outcome.ok()) {
    failed_writes_ = 0;
    write_penalty_ = absl::ZeroDuration();
  } else if (++failed_writes_ >= kFailedWrites && failure_message_.empty()) {
    write_penalty_ = std::clamp(2 * write_penalty_, kFirstWritePenalty, kMaxWritePenalty);
    MarkFailing("its disk keeps failing writes: " + Message(outcome), write_penalty_);
  }
}

void DiskChecker::Tick() {
  const absl::Status descriptors = CheckDescriptors();
  shortage_ticks_ = descriptors.ok() ? 0 : shortage_ticks_ + 1;
  absl::ReleasableMutexLock lock(&mutex_);
  shortage_ = shortage_ticks_ >= kShortageTicks ? Message(descriptors) : "";
  const bool failing = !failure_message_.empty();
  lock.Release();
  if (!descriptors.ok()) return;

  const absl::StatusOr<DiskSpace> space = disk_.Space(options_.probe_file.parent_path());
  const WatchedDisk::Counts counts = disk_.counts();
  absl::Duration interval = kIdleProbeInterval;
  if (failing || is_full_ || counts.operations != probed_counts_.operations)
    interval = kBusyProbeInterval;
  const bool suspect = !space.ok() || space->read_only || failed_probes_ > 0 ||
                       counts.errors != probed_counts_.errors;
  if (suspect && !failing) interval = absl::ZeroDuration();
  bool passed = false;
  if (MonotonicNow() - last_probe_time_ >= interval) {
    const absl::Status outcome = space.ok() ? Probe() : space.status();
    NoteProbe(outcome);
    passed = outcome.ok();
  }
  if (options_.background_work) options_.background_work(*this, passed);
  // Background work after a probe must not count as use of the disk, or it would trigger another.
  if (passed) probed_counts_ = disk_.counts();
}

absl::Status DiskChecker::Probe() {
  ASSIGN_OR_RETURN(const auto known, disk_.Open(options_.known_file));
  known->DropCache();
  RETURN_IF_ERROR(known->ReadString(0, 1).status());
  const absl::Status status = WriteAndReadBack(disk_, options_.probe_file);
  const absl::Status removed = disk_.Remove(options_.probe_file);
  // A full disk is reported as full, not as failing.
  if (!absl::IsUnavailable(status)) is_full_ = absl::IsResourceExhausted(status);
  if (absl::IsResourceExhausted(status)) return absl::OkStatus();
  return status.ok() ? removed : status;
}

void DiskChecker::NoteProbe(const absl::Status& outcome) {
  // After a shortage or a hang the disk has not been checked, so the probe remains due.
  if (absl::IsUnavailable(outcome)) return;
  last_probe_time_ = MonotonicNow();
  probed_counts_ = disk_.counts();
  failed_probes_ = outcome.ok() ? 0 : failed_probes_ + 1;
  const absl::MutexLock lock(&mutex_);
  if (failed_probes_ >= kFailedProbes)
    MarkFailing("its disk fails: " + Message(outcome), kProbePenalty);
  if (outcome.ok() && last_probe_time_ >= failing_until_) failure_message_.clear();
}

}  // namespace evenfs
