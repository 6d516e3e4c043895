#include "node/shard_store.h"

#include <algorithm>

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::node {
namespace {

// Stripe ids rise, so a directory holds the shards of 4,096 stripes written at about one time.
constexpr int kGroupBits = 12;

uint64_t ReserveOf(const DiskSpace& space) {
  return std::clamp(space.total_bytes / 100, 4 * kMiB, kGiB);
}

}  // namespace

ShardStore::ShardStore(Disk& disk, const Path& directory, uint64_t capacity_bytes)
    : disk_(disk),
      shards_(directory / "shards"),
      incoming_(directory / "incoming"),
      capacity_bytes_(capacity_bytes) {}

absl::StatusOr<std::unique_ptr<ShardStore>> ShardStore::Open(Disk& disk, const Path& directory,
                                                             uint64_t capacity_bytes) {
  std::unique_ptr<ShardStore> store(new ShardStore(disk, directory, capacity_bytes));
  RETURN_IF_ERROR(disk.MakeDirectory(store->incoming_));
  RETURN_IF_ERROR(disk.MakeDirectoryDurably(store->shards_));
  RETURN_IF_ERROR(store->Scan());
  return store;
}

absl::Status ShardStore::Scan() {
  ASSIGN_OR_RETURN(const auto leftovers, disk_.List(incoming_));
  for (const Disk::Entry& file : leftovers) RETURN_IF_ERROR(disk_.Remove(incoming_ / file.name));

  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(const auto groups, disk_.List(shards_));
  for (const Disk::Entry& group : groups) {
    // What cannot be listed is missing from a count. That is no reason to withhold the rest.
    const auto files = disk_.List(shards_ / group.name);
    LogIfError(files.status(), "counting shards");
    if (!files.ok()) continue;
    for (const Disk::Entry& file : *files) used_bytes_ += file.size;
  }
  return absl::OkStatus();
}

Path ShardStore::ShardPath(StripeId stripe, uint32_t index) const {
  return shards_ / fmt::format("{:x}/{:x}.{}", Raw(stripe) >> kGroupBits, Raw(stripe), index);
}

absl::Status ShardStore::Put(const pb::ShardHeader& header, uint32_t crc32c,
                             const PayloadSource& source) {
  RETURN_IF_ERROR(ValidateHeader(header));
  const uint64_t bytes = ShardFileBytes(header);
  RETURN_IF_ERROR(Reserve(bytes));
  const Path temporary = incoming_ / RandomIdentity();
  const Path path = ShardPath(StripeId{header.stripe().id()}, header.index());
  absl::Status status = Receive(temporary, header, crc32c, source);
  if (status.ok()) status = Publish(temporary, path, bytes);
  {
    const absl::MutexLock lock(&mutex_);
    incoming_bytes_ -= bytes;
  }
  if (status.ok()) return disk_.SyncDirectory(path.parent_path());
  const absl::Status removed = disk_.Remove(temporary);
  if (!absl::IsNotFound(removed)) LogIfError(removed, "dropping a failed upload");
  return status;
}

absl::Status ShardStore::Reserve(uint64_t bytes) {
  ASSIGN_OR_RETURN(const DiskSpace space, disk_.Space(shards_));
  const absl::MutexLock lock(&mutex_);
  const uint64_t wanted = incoming_bytes_ + bytes;
  if (capacity_bytes_ != 0 && used_bytes_ + wanted > capacity_bytes_) {
    return Error(Code::kResourceExhausted, "its capacity of {} is used up",
                 FormatSize(capacity_bytes_));
  }
  if (wanted + ReserveOf(space) > space.free_bytes) {
    return absl::ResourceExhaustedError("its disk is full");
  }
  incoming_bytes_ = wanted;
  return absl::OkStatus();
}

absl::Status ShardStore::Receive(const Path& path, const pb::ShardHeader& header, uint32_t crc32c,
                                 const PayloadSource& source) {
  ASSIGN_OR_RETURN(auto file, disk_.Create(path));
  ShardWriter writer(std::move(file), header);
  for (std::string_view piece = source(); !piece.empty(); piece = source()) {
    RETURN_IF_ERROR(writer.Append(piece));
  }
  return writer.Finish(crc32c);
}

absl::Status ShardStore::Publish(const Path& from, const Path& to, uint64_t bytes) {
  const absl::MutexLock lock(&mutex_);
  if (to.parent_path() != durable_group_) {
    RETURN_IF_ERROR(disk_.MakeDirectoryDurably(to.parent_path()));
    durable_group_ = to.parent_path();
  }
  const bool repeated = disk_.Open(to).ok();
  RETURN_IF_ERROR(disk_.Rename(from, to));
  if (!repeated) used_bytes_ += bytes;
  return absl::OkStatus();
}

absl::StatusOr<ShardReader> ShardStore::OpenShard(std::string_view volume, StripeId stripe,
                                                  uint32_t index) const {
  const Path path = ShardPath(stripe, index);
  ASSIGN_OR_RETURN(auto file, disk_.Open(path));
  auto reader = ShardReader::Open(std::move(file));
  RETURN_IF_ERROR(Annotate(reader.status(), path.string()));
  const pb::ShardHeader& header = reader->header();
  if (header.volume() != volume || header.stripe().id() != Raw(stripe) || header.index() != index) {
    return Error(Code::kDataLoss, "{} holds another shard than its name says", path.string());
  }
  return reader;
}

absl::StatusOr<pb::NodeReport> ShardStore::Report() const {
  ASSIGN_OR_RETURN(const DiskSpace space, disk_.Space(shards_));
  pb::NodeReport report;
  report.set_capacity_bytes(capacity_bytes_);
  report.set_disk_free_bytes(SaturatingMinus(space.free_bytes, ReserveOf(space)));
  report.set_filesystem(space.filesystem);
  const absl::MutexLock lock(&mutex_);
  report.set_used_bytes(used_bytes_);
  return report;
}

}  // namespace evenfs::node
