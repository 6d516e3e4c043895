#include "node/store/shard_store.h"

#include <algorithm>
#include <charconv>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/text/quantities.h"

namespace evenfs::node {
namespace {

// Enough to compact one stripe, where the disk is not tiny.
uint64_t ReserveOf(const DiskSpace& space) {
  return std::clamp(space.total_bytes / 100, std::min(8 * kMiB, space.total_bytes / 4), kGiB);
}

// The number that `text` starts with, or 0.
uint64_t LeadingNumber(std::string_view text, int base) {
  uint64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number, base);
  return number;
}

}  // namespace

ShardStore::ShardStore(Disk& disk, const Path& directory)
    : disk_(disk), shards_(directory / "shards"), incoming_(directory / "incoming") {}

absl::StatusOr<std::unique_ptr<ShardStore>> ShardStore::Open(Disk& disk, const Path& directory) {
  std::unique_ptr<ShardStore> store(new ShardStore(disk, directory));
  RETURN_IF_ERROR(disk.MakeDirectory(store->incoming_));
  RETURN_IF_ERROR(disk.MakeDirectoryDurably(store->shards_));
  RETURN_IF_ERROR(store->Scan());
  return store;
}

absl::Status ShardStore::Scan() {
  ASSIGN_OR_RETURN(const auto leftovers, disk_.List(incoming_));
  for (const Disk::Entry& file : leftovers) RETURN_IF_ERROR(disk_.Remove(incoming_ / file.name));

  ASSIGN_OR_RETURN(const auto entries, disk_.List(shards_));
  for (const Disk::Entry& entry : entries) {
    const StripeGroup group{LeadingNumber(entry.name, 16)};
    // What cannot be listed is missing from a count. That is no reason to withhold the rest.
    if (GroupPath(group).filename() == entry.name) LogIfError(List(group).status(), "counting");
  }
  return absl::OkStatus();
}

void ShardStore::SetCapacity(uint64_t bytes) {
  const absl::MutexLock lock(&mutex_);
  capacity_bytes_ = bytes;
}

Path ShardStore::GroupPath(StripeGroup group) const {
  return shards_ / fmt::format("{:x}", Raw(group));
}

Path ShardStore::ShardPath(StripeId stripe, uint32_t index) const {
  return GroupPath(GroupOf(stripe)) / fmt::format("{:x}.{}", Raw(stripe), index);
}

absl::Status ShardStore::Put(const pb::ShardHeader& header, Terms terms,
                             const PayloadSource& source) {
  RETURN_IF_ERROR(ValidateHeader(header));
  const uint64_t bytes = ShardFileBytes(header);
  RETURN_IF_ERROR(Reserve(bytes, terms.use_reserve));
  const Path temporary = incoming_ / RandomIdentity();
  absl::Status status = Receive(temporary, header, source);
  if (status.ok()) status = Publish(temporary, header, terms.replace);
  {
    const absl::MutexLock lock(&mutex_);
    incoming_bytes_ -= bytes;
  }
  if (status.ok()) return disk_.SyncDirectory(GroupPath(GroupOf(StripeId{header.stripe().id()})));
  const absl::Status removed = disk_.Remove(temporary);
  if (!absl::IsNotFound(removed)) LogIfError(removed, "dropping a failed upload");
  return status;
}

absl::Status ShardStore::Reserve(uint64_t bytes, bool use_reserve) {
  ASSIGN_OR_RETURN(const DiskSpace space, disk_.Space(shards_));
  const absl::MutexLock lock(&mutex_);
  const uint64_t wanted = incoming_bytes_ + bytes;
  if (!use_reserve && capacity_bytes_ != 0 && used_bytes_ + wanted > capacity_bytes_) {
    return Error(Code::kResourceExhausted, "its capacity of {} is used up",
                 FormatSize(capacity_bytes_));
  }
  if (wanted + (use_reserve ? 0 : ReserveOf(space)) > space.free_bytes) {
    return absl::ResourceExhaustedError("its disk is full");
  }
  incoming_bytes_ = wanted;
  return absl::OkStatus();
}

absl::Status ShardStore::Receive(const Path& path, const pb::ShardHeader& header,
                                 const PayloadSource& source) {
  ASSIGN_OR_RETURN(auto file, disk_.Create(path));
  ShardWriter writer(std::move(file), header);
  for (std::string_view piece = source(); !piece.empty(); piece = source()) {
    RETURN_IF_ERROR(writer.Append(piece));
  }
  return writer.Finish();
}

absl::Status ShardStore::Publish(const Path& from, const pb::ShardHeader& header, bool replace) {
  const StripeId stripe{header.stripe().id()};
  const Path to = ShardPath(stripe, header.index());
  const absl::MutexLock lock(&mutex_);
  const auto existing = OpenShard(header.volume(), stripe, header.index());
  if (existing.ok() && !IsSameShard(existing->header(), header)) {
    return Error(Code::kAlreadyExists, "{} holds other data under the same id", to.string());
  }
  if (existing.ok() && !replace) return disk_.Remove(from);
  const uint64_t replaced = absl::IsNotFound(existing.status()) ? 0 : SizeOf(to);
  Group& group = groups_[GroupOf(stripe)];
  // Someone may have wiped the directory since it was made.
  if (!group.durable || absl::IsNotFound(disk_.Open(to.parent_path()).status())) {
    RETURN_IF_ERROR(disk_.MakeDirectoryDurably(to.parent_path()));
    group.durable = true;
  }
  RETURN_IF_ERROR(disk_.Rename(from, to));
  SetBytes(group, SaturatingMinus(group.bytes, replaced) + ShardFileBytes(header));
  return absl::OkStatus();
}

uint64_t ShardStore::SizeOf(const Path& path) const {
  const auto file = disk_.Open(path);
  return file.ok() ? (*file)->Size().value_or(0) : 0;
}

void ShardStore::SetBytes(Group& group, uint64_t bytes) {
  used_bytes_ += bytes - std::exchange(group.bytes, bytes);
  ++group.changes;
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

absl::StatusOr<uint64_t> ShardStore::Delete(StripeId stripe, uint32_t index) {
  const Path path = ShardPath(stripe, index);
  const uint64_t bytes = SizeOf(path);
  // No sync follows: a shard that comes back after a power cut is deleted again.
  const absl::Status removed = disk_.Remove(path);
  if (absl::IsNotFound(removed)) return 0;
  RETURN_IF_ERROR(removed);
  const absl::MutexLock lock(&mutex_);
  Group& group = groups_[GroupOf(stripe)];
  SetBytes(group, SaturatingMinus(group.bytes, bytes));
  return bytes;
}

std::vector<StripeGroup> ShardStore::Groups() const {
  const absl::MutexLock lock(&mutex_);
  std::vector<StripeGroup> groups;
  groups.reserve(groups_.size());
  for (const auto& [id, group] : groups_) groups.push_back(id);
  return groups;
}

absl::StatusOr<std::vector<pb::ShardName>> ShardStore::List(StripeGroup id) {
  absl::ReleasableMutexLock before(&mutex_);
  const uint64_t changes = groups_[id].changes;
  before.Release();
  auto files = disk_.List(GroupPath(id));
  const bool absent = absl::IsNotFound(files.status());
  if (absent) files.emplace();
  RETURN_IF_ERROR(files.status());

  std::vector<pb::ShardName> shards;
  uint64_t bytes = 0;
  for (const Disk::Entry& file : *files) {
    bytes += file.size;
    const StripeId stripe{LeadingNumber(file.name, 16)};
    const auto index =
        static_cast<uint32_t>(LeadingNumber(file.name.substr(file.name.find('.') + 1), 10));
    // A file of any other name is not this program's to touch.
    if (ShardPath(stripe, index) != GroupPath(id) / file.name) continue;
    shards.emplace_back().set_stripe(Raw(stripe));
    shards.back().set_index(index);
  }
  const absl::MutexLock after(&mutex_);
  if (groups_[id].changes != changes) return shards;
  SetBytes(groups_[id], bytes);
  if (!files->empty()) return shards;
  groups_.erase(id);
  if (!absent) LogIfError(disk_.Remove(GroupPath(id)), "dropping an empty directory");
  return shards;
}

absl::StatusOr<pb::NodeReport> ShardStore::Report() const {
  ASSIGN_OR_RETURN(const DiskSpace space, disk_.Space(shards_));
  pb::NodeReport report;
  report.set_reserve_bytes(std::min(space.free_bytes, ReserveOf(space)));
  report.set_disk_free_bytes(space.free_bytes - report.reserve_bytes());
  report.set_filesystem(space.filesystem);
  const absl::MutexLock lock(&mutex_);
  report.set_used_bytes(used_bytes_);
  report.set_capacity_bytes(capacity_bytes_);
  return report;
}

}  // namespace evenfs::node
