#include "node/node_disk.h"

#include <spdlog/spdlog.h>

#include "common/base/status.h"
#include "common/base/thread_pool.h"

namespace evenfs::node {

absl::StatusOr<std::unique_ptr<NodeDisk>> NodeDisk::Open(std::shared_ptr<WatchedDisk> disk,
                                                         const Path& directory) {
  std::unique_ptr<NodeDisk> opened(new NodeDisk(std::move(disk)));
  NodeDisk& self = *opened;
  ASSIGN_OR_RETURN(self.directory_, DataDirectory::Claim(directory, "node"));
  const auto observe = [&self](const absl::Status& outcome) {
    if (self.checker_ != nullptr) self.checker_->NoteWrite(outcome);
  };
  ASSIGN_OR_RETURN(self.store_, ShardStore::Open(*self.disk_, self.directory_->path(), observe));
  ASSIGN_OR_RETURN(self.membership_, Membership::Open(*self.disk_, self.directory_->path()));
  self.membership_->features().Add(self.directory_->features());
  return opened;
}

NodeDisk::~NodeDisk() { stopping_ = true; }

void NodeDisk::StartChecking() {
  checker_ = std::make_unique<DiskChecker>(
      *disk_,
      DiskChecker::Options{.probe_file = store_->scratch_directory() / "probe",
                           .known_file = directory_->format_file(),
                           .background_work = std::bind_front(&NodeDisk::DoBackgroundWork, this)});
  counter_ = std::jthread([this] {
    NameThread("shard counter");
    store_->CountShards([this] { return stopping_.load(); });
  });
  DoBackgroundWork(*checker_, /*probed=*/false);
}

void NodeDisk::AddHealth(pb::NodeReport& report) const {
  *report.mutable_features() = directory_->features().ToList();
  if (checker_ == nullptr) return;
  if (pb::Fault fault = checker_->fault(); fault.kind() != pb::Fault::NONE)
    *report.mutable_fault() = std::move(fault);
  if (!checker_->is_full()) return;
  report.set_disk_full(true);
  report.clear_disk_free_bytes();
}

void NodeDisk::RecordFeatures() {
  const absl::Status status = directory_->Require(membership_->features().Get(), *disk_);
  if (features_failure_.exchange(status.code()) != status.code())
    LogIfError(status, "cannot record the volume's features, and will keep trying");
}

void NodeDisk::DoBackgroundWork(DiskChecker& checker, bool probed) {
  // Count this as a failed write. If the shard directory is gone, no shard can be stored, and yet
  // the probe may pass.
  if (const absl::Status status = store_->RefillReserve();
      !status.ok() && !absl::IsUnavailable(status))
    checker.NoteWrite(status);
  membership_->SaveIfDue();
  RecordFeatures();

  // Rewrite a damaged identity file from memory, since the node could not restart with it.
  const pb::Identity own = membership_->identity();
  pb::Identity stored;
  if (!probed || own.id().empty() ||
      !absl::IsDataLoss(directory_->ReadIdentity(stored, *disk_).status()))
    return;
  spdlog::warn("the identity file in {} was damaged, and is written anew",
               directory_->path().string());
  LogIfError(directory_->WriteIdentity(own, *disk_), "cannot mend the identity file");
}

}  // namespace evenfs::node
