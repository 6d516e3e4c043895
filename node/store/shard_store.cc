#include "node/store/shard_store.h"

#include <algorithm>
#include <charconv>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/watched_disk.h"
#include "common/stripe/erasure_code.h"
#include "common/text/quantities.h"

namespace evenfs::node {
namespace {

// Returns the size of the reserve. It is enough to compact one stripe, unless the disk is tiny.
uint64_t ReserveOf(const DiskSpace& space) {
  return std::clamp(space.total_bytes / 100, std::min(8 * kMiB, space.total_bytes / 4), kGiB);
}

// Space for a directory, and for the node's files other than shards.
constexpr uint64_t kSmallFilesBytes = 64 * kKiB;

// The reserve file grows with the stored data. So do the records of a deletion, which must be
// written to the metadata backup before any space is freed.
uint64_t ReserveFileBytes(const DiskSpace& space, uint64_t used_bytes) {
  return std::min(std::max(used_bytes / 100 / kMiB, uint64_t{1}) * kMiB, ReserveOf(space) / 2);
}

// The number that `text` starts with, or 0.
uint64_t LeadingNumber(std::string_view text, int base) {
  uint64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number, base);
  return number;
}

}  // namespace

ShardStore::ShardStore(Disk& disk, const Path& directory, WriteObserver observer)
    : disk_(disk),
      shards_(directory / "shards"),
      incoming_(directory / "incoming"),
      observer_(std::move(observer)),
      reserve_(disk, directory / "reserve") {}

absl::StatusOr<std::unique_ptr<ShardStore>> ShardStore::Open(Disk& disk, const Path& directory,
                                                             WriteObserver observer) {
  std::unique_ptr<ShardStore> store(new ShardStore(disk, directory, std::move(observer)));
  // A disk that fails writes may still serve its shards. The node reports the disk as failing.
  absl::Status prepared = disk.MakeDirectory(store->incoming_);
  prepared.Update(disk.MakeDirectoryDurably(store->shards_));
  const auto leftovers = disk.List(store->incoming_);
  prepared.Update(leftovers.status());
  for (const Disk::Entry& file : leftovers.value_or(std::vector<Disk::Entry>()))
    prepared.Update(disk.Remove(store->incoming_ / file.name));
  if (const absl::Status found = store->FindGroups(); !found.ok())
    return prepared.ok() ? found : prepared;
  LogIfError(prepared, "starting with a disk that takes no writes");
  RETURN_IF_ERROR(store->MeasureSpace());
  return store;
}

absl::Status ShardStore::FindGroups() {
  ASSIGN_OR_RETURN(const auto entries, disk_.List(shards_));
  const absl::MutexLock lock(&mutex_);
  for (const Disk::Entry& entry : entries) {
    const StripeGroup group{LeadingNumber(entry.name, 16)};
    if (GroupPath(group).filename() == entry.name) groups_[group].counted = false;
  }
  counting_ = !groups_.empty();
  return absl::OkStatus();
}

void ShardStore::CountShards(const std::function<bool()>& cancelled) {
  // A listing is not counted if the group changes meanwhile, so it may have to be repeated.
  constexpr int kAttempts = 10;
  const auto is_counted = [&](StripeGroup group) {
    const absl::MutexLock lock(&mutex_);
    return !groups_.contains(group) || groups_.at(group).counted;
  };
  for (const StripeGroup group : Groups()) {
    absl::Status status;
    for (int attempt = 0; attempt < kAttempts && !is_counted(group); ++attempt) {
      if (cancelled()) return;
      status = List(group).status();
    }
    // A later sweep lists it again.
    LogIfError(status, "leaving some shards out of the count");
  }
  const absl::MutexLock lock(&mutex_);
  counting_ = false;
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

absl::Status ShardStore::Put(const pb::ShardHeader& header, PutOptions options,
                             const PayloadSource& source) {
  RETURN_IF_ERROR(ValidateHeader(header));
  const uint64_t bytes = ShardFileBytes(header);
  RETURN_IF_ERROR(ClaimSpace(bytes, options.use_reserve));
  const Path temporary = incoming_ / RandomIdentity();
  absl::Status status = options.use_reserve ? DrawOnReserve() : absl::OkStatus();
  if (status.ok()) status = Receive(temporary, header, options.drop_cache, source);
  if (status.ok()) status = Publish(temporary, header, options.replace);
  {
    const absl::MutexLock lock(&mutex_);
    incoming_bytes_ -= bytes;
  }
  if (status.ok()) {
    status = disk_.SyncDirectory(GroupPath(GroupOf(StripeId{header.stripe().id()})));
  } else if (const absl::Status removed = disk_.Remove(temporary); !absl::IsNotFound(removed)) {
    LogIfError(removed, "dropping a failed upload");
  }
  LogIfError(MeasureSpace(), "after storing a shard");
  NotifyObserver(status);
  return status;
}

// A disk may also refuse writes for lack of inodes or quota while it shows free space.
void ShardStore::NotifyObserver(const absl::Status& outcome) {
  const bool unexplained =
      absl::IsResourceExhausted(outcome) && Report().disk_free_bytes() > kMaxShardBytes;
  if (observer_ &&
      (outcome.ok() || IsDiskError(outcome) || absl::IsNotFound(outcome) || unexplained))
    observer_(outcome);
}

absl::Status ShardStore::MeasureSpace() {
  ASSIGN_OR_RETURN(DiskSpace space, disk_.Space(shards_));
  const absl::MutexLock lock(&mutex_);
  space_ = std::move(space);
  return absl::OkStatus();
}

absl::Status ShardStore::RefillReserve() {
  RETURN_IF_ERROR(MeasureSpace());
  absl::ReleasableMutexLock lock(&mutex_);
  const uint64_t wanted = ReserveFileBytes(space_, used_bytes_);
  // Do not refill on a nearly full disk, where the space may just have been released for a write.
  const bool has_space = space_.free_bytes >= ReserveOf(space_) / 2 + wanted + incoming_bytes_;
  const bool due = wanted > reserve_.held_bytes()
                       ? has_space
                       : !counting_ && wanted + kMiB < reserve_.held_bytes();
  lock.Release();
  return due && reserve_.Hold(wanted) ? MeasureSpace() : absl::OkStatus();
}

absl::Status ShardStore::DrawOnReserve() {
  RETURN_IF_ERROR(MeasureSpace());
  absl::ReleasableMutexLock lock(&mutex_);
  const uint64_t needed = incoming_bytes_ + kSmallFilesBytes;
  const uint64_t free_bytes = space_.free_bytes;
  lock.Release();
  return reserve_.MakeRoom(needed, free_bytes) ? absl::OkStatus()
                                               : absl::ResourceExhaustedError("its disk is full");
}

absl::Status ShardStore::ClaimSpace(uint64_t bytes, bool use_reserve) {
  RETURN_IF_ERROR(MeasureSpace());
  const absl::MutexLock lock(&mutex_);
  const uint64_t wanted = incoming_bytes_ + bytes;
  if (!use_reserve && capacity_bytes_ != 0 && used_bytes_ + wanted > capacity_bytes_) {
    return Error(Code::kResourceExhausted, "its capacity of {} is used up",
                 FormatSize(capacity_bytes_));
  }
  if (!use_reserve && wanted + ReserveOf(space_) > space_.free_bytes + reserve_.held_bytes()) {
    return absl::ResourceExhaustedError("its disk is full");
  }
  incoming_bytes_ = wanted;
  return absl::OkStatus();
}

absl::Status ShardStore::Receive(const Path& path, const pb::ShardHeader& header, bool drop_cache,
                                 const PayloadSource& source) {
  ASSIGN_OR_RETURN(auto file, disk_.Create(path));
  ShardWriter writer(std::move(file), header);
  for (std::string_view piece = source(); !piece.empty(); piece = source()) {
    RETURN_IF_ERROR(writer.Append(piece));
  }
  RETURN_IF_ERROR(writer.Finish());
  if (drop_cache) writer.DropCache();
  return absl::OkStatus();
}

absl::Status ShardStore::Publish(const Path& from, const pb::ShardHeader& header, bool replace) {
  const StripeId stripe{header.stripe().id()};
  const Path to = ShardPath(stripe, header.index());
  const absl::MutexLock changing(&directories_mutex_);
  const auto existing = OpenShard(header.volume(), stripe, header.index());
  if (absl::IsUnavailable(existing.status())) return existing.status();
  if (existing.ok() && !IsSameShard(existing->header(), header)) {
    return Error(Code::kAlreadyExists, "{} holds other data under the same id", to.string());
  }
  if (existing.ok() && !replace) return disk_.Remove(from);
  const uint64_t replaced = absl::IsNotFound(existing.status()) ? 0 : SizeOf(to);
  absl::ReleasableMutexLock looking(&mutex_);
  const bool durable = groups_[GroupOf(stripe)].durable;
  looking.Release();
  // Someone may have wiped the directory since it was made.
  if (!durable || absl::IsNotFound(disk_.Open(to.parent_path()).status()))
    RETURN_IF_ERROR(disk_.MakeDirectoryDurably(to.parent_path()));
  RETURN_IF_ERROR(disk_.Rename(from, to));
  const absl::MutexLock lock(&mutex_);
  Group& group = groups_[GroupOf(stripe)];
  group.durable = true;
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

absl::StatusOr<std::vector<pb::ShardId>> ShardStore::List(StripeGroup id) {
  absl::ReleasableMutexLock before(&mutex_);
  const uint64_t changes = groups_[id].changes;
  before.Release();
  auto files = disk_.List(GroupPath(id));
  const bool absent = absl::IsNotFound(files.status());
  if (absent) files.emplace();
  RETURN_IF_ERROR(files.status());

  std::vector<pb::ShardId> shards;
  uint64_t bytes = 0;
  for (const Disk::Entry& file : *files) {
    bytes += file.size;
    const StripeId stripe{LeadingNumber(file.name, 16)};
    const auto index =
        static_cast<uint32_t>(LeadingNumber(file.name.substr(file.name.find('.') + 1), 10));
    // Skip files that are not named like shards, so that they are never deleted.
    if (ShardPath(stripe, index) != GroupPath(id) / file.name) continue;
    shards.emplace_back().set_stripe(Raw(stripe));
    shards.back().set_index(index);
  }
  const absl::MutexLock changing(&directories_mutex_);
  absl::ReleasableMutexLock after(&mutex_);
  if (groups_[id].changes != changes) return shards;
  SetBytes(groups_[id], bytes);
  groups_[id].counted = true;
  if (!files->empty()) return shards;
  groups_.erase(id);
  after.Release();
  if (!absent) LogIfError(disk_.Remove(GroupPath(id)), "dropping an empty directory");
  return shards;
}

pb::NodeReport ShardStore::Report() const {
  const absl::MutexLock lock(&mutex_);
  const uint64_t free_bytes = space_.free_bytes + reserve_.held_bytes();
  pb::NodeReport report;
  report.set_reserve_bytes(std::min(free_bytes, ReserveOf(space_)));
  report.set_disk_free_bytes(free_bytes - report.reserve_bytes());
  report.set_disk_full(space_.free_bytes < ReserveOf(space_) / 8);
  report.set_filesystem(space_.filesystem);
  report.set_counting(counting_);
  report.set_used_bytes(used_bytes_);
  report.set_capacity_bytes(capacity_bytes_);
  return report;
}

}  // namespace evenfs::node
