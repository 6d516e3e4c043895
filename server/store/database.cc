#include "server/store/database.h"

#include <spdlog/spdlog.h>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/io/envelope.h"
#include "server/store/rocks/instance.h"
#include "server/store/rocks/log_check.h"

namespace evenfs::server {
namespace {

// The free space needed for the files that RocksDB writes each time it opens.
constexpr uint64_t kOpeningBytes = 64 * kKiB;
constexpr absl::Duration kMinReopenPause = absl::Milliseconds(250);
constexpr absl::Duration kMaxReopenPause = absl::Seconds(10);
// How long a store that was opened without flushes, for lack of space, waits to try them again.
constexpr absl::Duration kFlushRetryPause = absl::Minutes(5);

bool IsWriteAheadLog(const Disk::Entry& file) { return file.name.ends_with(".log"); }

absl::StatusOr<std::optional<uint64_t>> CheckLogFile(Disk& disk, const Path& path) {
  ASSIGN_OR_RETURN(const auto file, disk.Open(path));
  auto torn_at = CheckLog(*file);
  RETURN_IF_ERROR(Annotate(torn_at.status(), path.string()));
  return torn_at;
}

// Truncates a torn record at the end of the newest write-ahead log, and syncs all the logs. The
// sync is needed because a killed process may have left a record only in the page cache, and later
// commits are about to depend on that record.
absl::Status RepairLogTails(Disk& disk, const Path& directory) {
  ASSIGN_OR_RETURN(auto logs, disk.List(directory));
  std::erase_if(logs, [](const auto& file) { return !IsWriteAheadLog(file) || file.size == 0; });
  std::ranges::sort(logs, {},
                    [](const Disk::Entry& file) { return std::pair(file.name.size(), file.name); });
  for (const Disk::Entry& log : logs) {
    const Path path = directory / log.name;
    ASSIGN_OR_RETURN(const auto torn_at,
                     &log == &logs.back() ? CheckLogFile(disk, path) : std::nullopt);
    if (torn_at) {
      spdlog::warn("{} ends in a record that a power cut has torn; dropping its {} bytes",
                   path.string(), log.size - *torn_at);
      RETURN_IF_ERROR(disk.Allocate(path, *torn_at));
    }
    ASSIGN_OR_RETURN(const auto file, disk.Open(path));
    RETURN_IF_ERROR(file->Sync());
  }
  return absl::OkStatus();
}

// Verifies the files that are not tables. A missing file is not an error: it has been replaced, or
// was never needed.
absl::Status VerifyOtherFiles(Disk& disk, const Path& directory) {
  absl::Status status;
  const auto note = [&](const absl::Status& each) {
    if (!absl::IsNotFound(each)) status.Update(each);
  };
  ASSIGN_OR_RETURN(const auto files, disk.List(directory));
  for (const Disk::Entry& file : files) {
    if (!IsWriteAheadLog(file) && !file.name.starts_with("MANIFEST-")) continue;
    const auto torn_at = CheckLogFile(disk, directory / file.name);
    note(torn_at.status());
    if (torn_at.value_or(std::nullopt))
      note(Error(Code::kDataLoss, "the end of {} is damaged", (directory / file.name).string()));
  }
  note(VerifyEnvelope(disk, directory.parent_path() / "identity", kIdentityFormat));
  note(VerifyEnvelope(disk, directory.parent_path() / "secrets", kServerSecretsFormat));
  return status;
}

}  // namespace

Database::Database(std::shared_ptr<StoreDisk> store) : store_(std::move(store)) {}
Database::~Database() = default;

absl::StatusOr<std::unique_ptr<Database>> Database::Open(const Path& directory, bool create,
                                                         absl::Duration disk_timeout) {
  // RocksDB would create the directory with wider permissions.
  if (create) RETURN_IF_ERROR(LocalDisk().MakeDirectory(directory));
  ASSIGN_OR_RETURN(auto store, StoreDisk::Open(directory, disk_timeout));
  std::unique_ptr<Database> database(new Database(store));
  auto instance = database->OpenForWriting(create, /*low_on_space=*/false);
  if (!instance.ok() && !create && !absl::IsDataLoss(instance.status())) {
    if (auto reading = Instance::Open(store, {.read_only = instance.status()}); reading.ok()) {
      LogIfError(instance.status(), "opening the metadata only for reading");
      instance = *std::move(reading);
    }
  }
  RETURN_IF_ERROR(Annotate(instance.status(), "the metadata store"));
  store->StartChecking();
  const absl::MutexLock writing(&database->write_mutex_);
  database->opened_ = MonotonicNow();
  const absl::MutexLock lock(&database->mutex_);
  database->instance_ = *std::move(instance);
  return database;
}

absl::StatusOr<std::shared_ptr<Instance>> Database::OpenForWriting(bool create, bool low_on_space) {
  RETURN_IF_ERROR(RepairLogTails(store_->disk(), store_->directory()));
  const bool sound = store_->damage().empty();
  for (bool tables = !low_on_space;; tables = false) {
    RETURN_IF_ERROR(store_->MakeRoom(kOpeningBytes));
    auto opened =
        Instance::Open(store_, {.create = create, .flushes = tables, .compacts = tables && sound});
    if (!tables || !absl::IsResourceExhausted(opened.status())) return opened;
  }
}

std::shared_ptr<Instance> Database::instance() const {
  const absl::MutexLock lock(&mutex_);
  return instance_;
}

std::unique_ptr<Reader> Database::Snapshot() const { return instance()->Snapshot(); }

absl::StatusOr<uint64_t> Database::Room() {
  // Skip the measurement if the disk fails or hangs. That fault is reported separately, and must
  // not keep mounts from reading.
  if (store_->disk().longest_wait() < absl::Seconds(1) && store_->fault().kind() == pb::Fault::NONE)
    RETURN_IF_ERROR(store_->Measure());
  return store_->room();
}

absl::Status Database::PrepareToWrite() {
  const absl::MutexLock writing(&write_mutex_);
  const std::shared_ptr<Instance> current = instance();
  const absl::Duration age = MonotonicNow() - opened_;
  // An instance that was opened without flushes or compactions is reopened with them when possible.
  const bool due = current->failure().ok()
                       ? !current->mode().compacts && store_->damage().empty() &&
                             (current->mode().flushes || age >= kFlushRetryPause)
                       : age >= reopen_pause_;
  if (due && store_->fault().kind() == pb::Fault::NONE) {
    reopen_pause_ = age > 2 * kMaxReopenPause
                        ? absl::ZeroDuration()
                        : std::clamp(2 * reopen_pause_, kMinReopenPause, kMaxReopenPause);
    const absl::Status reopened = Reopen(*current);
    opened_ = MonotonicNow();
    const absl::MutexLock lock(&mutex_);
    if (std::exchange(reopen_failure_, reopened).code() != reopened.code())
      LogIfError(reopened, "cannot open the metadata anew, and will keep trying");
  }
  return CheckWritable();
}

absl::Status Database::Reopen(Instance& old) {
  const absl::Status cause = old.failure();
  RETURN_IF_ERROR(old.Retire());
  absl::StatusOr<std::shared_ptr<Instance>> opened =
      OpenForWriting(/*create=*/false, absl::IsResourceExhausted(cause));
  if (opened.ok() && (*opened)->sequence() < old.sequence())
    opened = absl::DataLossError("the disk lacks commits that it had acknowledged");
  if (absl::IsDataLoss(opened.status())) store_->NoteDamage(Message(opened.status()));
  RETURN_IF_ERROR(opened.status());
  LogIfError(cause, "opened the metadata anew after a failure");
  const absl::MutexLock lock(&mutex_);
  instance_.swap(*opened);
  return absl::OkStatus();
}

absl::Status Database::Explain(const absl::Status& failure) const {
  if (failure.ok()) return failure;
  const std::string directory = store_->directory().parent_path();
  if (absl::IsResourceExhausted(failure))
    return Error(failure.code(), "the metadata disk is full; make room for {}", directory);
  if (absl::IsUnavailable(failure)) return Annotate(failure, "the metadata cannot be written now");
  return Error(
      failure.code(),
      "the metadata cannot be written ({}); mend the disk of {}, or stop the server and run "
      "'evenfs recover' on another",
      Message(failure), directory);
}

absl::Status Database::CheckWritable() const { return Explain(Failure()); }

absl::Status Database::Failure() const {
  const absl::Status failure = instance()->failure();
  const absl::MutexLock lock(&mutex_);
  return failure.ok() || reopen_failure_.ok() ? failure : reopen_failure_;
}

absl::Status Database::Apply(const pb::CommitRecord& record,
                             const std::function<absl::Status()>& consent) {
  const absl::MutexLock writing(&write_mutex_);
  RETURN_IF_ERROR(CheckWritable());
  RETURN_IF_ERROR(Explain(store_->MakeRoom(record.ByteSizeLong())));
  if (consent) RETURN_IF_ERROR(consent());
  return Explain(instance()->Write(record));
}

absl::StatusOr<std::string> Database::Verify(const std::function<absl::Status(uint64_t)>& pause) {
  absl::Status result = VerifyOtherFiles(store_->disk(), store_->directory());
  for (const Path& table : instance()->ListTables()) {
    if (!result.ok()) break;
    result = instance()->VerifyTable(table);
    std::error_code gone;
    const uint64_t bytes = std::filesystem::file_size(table, gone);
    RETURN_IF_ERROR(pause(gone ? 0 : bytes));
  }
  if (absl::IsUnavailable(result)) return result;
  result.ok() ? store_->ClearDamage() : store_->NoteDamage(Message(result));
  LogIfError(store_->SaveDamage(), "cannot note what was found in the metadata");
  return store_->damage();
}

pb::StoreStatus Database::Describe() const {
  pb::StoreStatus status;
  status.set_host(HostName());
  status.set_directory(store_->directory().parent_path());
  status.set_room_bytes(store_->room());
  status.set_damage(store_->damage());
  pb::Fault fault = store_->fault();
  if (const absl::Status failure = Failure(); fault.kind() == pb::Fault::NONE && !failure.ok()) {
    status.set_too_full_to_write(absl::IsResourceExhausted(failure));
    fault.set_kind(absl::IsUnavailable(failure) ? pb::Fault::SHORTAGE : pb::Fault::DISK_FAILS);
    fault.set_message("it cannot be written: " + Message(failure));
  }
  if (fault.kind() != pb::Fault::NONE) *status.mutable_fault() = std::move(fault);
  return status;
}

}  // namespace evenfs::server
