#include "server/store/rocks/store_disk.h"

#include <spdlog/spdlog.h>

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kDamageFile = "damage";
// A margin for what other processes write to the disk during a commit.
constexpr uint64_t kScarceBytes = 256 * kKiB;

// Mounts are told to stop writing while there is still this much space to flush and compact.
uint64_t KeptFree(const DiskSpace& space) { return std::min(space.total_bytes / 4, 512 * kMiB); }
// The size of the reserve file, which is released if something else fills the disk.
uint64_t ReserveBytes(const DiskSpace& space) { return std::min(space.total_bytes / 8, 8 * kMiB); }

}  // namespace

StoreDisk::StoreDisk(Path directory, absl::Duration timeout)
    : directory_(std::move(directory)),
      disk_(LocalDisk(), timeout),
      reserve_(disk_, directory_.parent_path() / "reserve") {}

absl::StatusOr<std::shared_ptr<StoreDisk>> StoreDisk::Open(const Path& directory,
                                                           absl::Duration timeout) {
  std::shared_ptr<StoreDisk> opened(new StoreDisk(directory, timeout));
  RETURN_IF_ERROR(opened->Measure());
  const absl::StatusOr<std::string> noted = opened->disk_.ReadSmallFile(directory / kDamageFile);
  if (absl::IsNotFound(noted.status())) return opened;
  const absl::MutexLock saving(&opened->save_mutex_);
  opened->saved_damage_ = noted.ok() ? *noted : Message(noted.status());
  opened->NoteDamage(opened->saved_damage_);
  return opened;
}

void StoreDisk::StartChecking() {
  const auto background_work = [this, last = absl::Status()](DiskChecker&,
                                                             bool /*probed*/) mutable {
    absl::Status status = Measure();
    status.Update(SaveDamage());
    if (std::exchange(last, status) != status) LogIfError(status, "the metadata disk");
  };
  checker_ = std::make_unique<DiskChecker>(
      disk_, DiskChecker::Options{directory_ / "probe", directory_ / "CURRENT", background_work});
}

absl::StatusOr<DiskSpace> StoreDisk::Space() {
  ASSIGN_OR_RETURN(DiskSpace space, disk_.Space(directory_));
  const absl::MutexLock lock(&mutex_);
  return space_ = std::move(space);
}

absl::Status StoreDisk::Measure() {
  ASSIGN_OR_RETURN(const DiskSpace space, Space());
  const uint64_t lacking = SaturatingMinus(ReserveBytes(space), reserve_.held_bytes());
  if (lacking == 0 || space.read_only || space.free_bytes < lacking + ReserveBytes(space))
    return absl::OkStatus();
  return reserve_.Hold(ReserveBytes(space)) ? Space().status() : absl::OkStatus();
}

uint64_t StoreDisk::room() const {
  const absl::MutexLock lock(&mutex_);
  return SaturatingMinus(space_.free_bytes, KeptFree(space_));
}

absl::Status StoreDisk::MakeRoom(uint64_t bytes) {
  ASSIGN_OR_RETURN(const DiskSpace space, Space());
  if (reserve_.MakeRoom(kScarceBytes + bytes + bytes / 64, space.free_bytes))
    return absl::OkStatus();
  return Error(Code::kResourceExhausted, "the metadata disk is full; make room for {}",
               directory_.parent_path().string());
}

std::string StoreDisk::damage() const {
  const absl::MutexLock lock(&mutex_);
  return damage_;
}

void StoreDisk::NoteDamage(std::string what) {
  const absl::MutexLock lock(&mutex_);
  if (!damage_.empty()) return;
  spdlog::error("the metadata is damaged: {}", what);
  damage_ = std::move(what);
}

void StoreDisk::ClearDamage() {
  const absl::MutexLock lock(&mutex_);
  damage_.clear();
}

absl::Status StoreDisk::SaveDamage() {
  const absl::MutexLock saving(&save_mutex_);
  const std::string latest = damage();
  if (latest == saved_damage_) return absl::OkStatus();
  const Path path = directory_ / kDamageFile;
  RETURN_IF_ERROR(latest.empty() ? disk_.Remove(path) : disk_.WriteAtomically(path, latest));
  saved_damage_ = latest;
  return absl::OkStatus();
}

}  // namespace evenfs::server
