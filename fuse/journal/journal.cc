#include "fuse/journal/journal.h"

#include <spdlog/spdlog.h>

#include <charconv>

#include "common/base/status.h"

namespace evenfs::fuse {
namespace {

std::string SegmentName(uint64_t batch) { return fmt::format("{:016}.log", batch); }

// In rising order.
absl::StatusOr<std::vector<uint64_t>> ListSegments(Disk& disk, const Path& directory) {
  ASSIGN_OR_RETURN(const auto entries, disk.List(directory));
  std::vector<uint64_t> numbers;
  for (const Disk::Entry& entry : entries) {
    uint64_t number = 0;
    std::from_chars(entry.name.data(), entry.name.data() + entry.name.size(), number);
    if (entry.name == SegmentName(number)) numbers.push_back(number);
  }
  return numbers;
}

}  // namespace

absl::StatusOr<bool> Journal::HasSegments(Disk& disk, const Path& directory) {
  const auto numbers = ListSegments(disk, directory);
  if (absl::IsNotFound(numbers.status())) return false;
  RETURN_IF_ERROR(numbers.status());
  return !numbers->empty();
}

Path Journal::SegmentPath(uint64_t batch) const { return directory_ / SegmentName(batch); }

absl::StatusOr<std::vector<std::shared_ptr<Batch>>> Journal::Replay(uint64_t last_committed) {
  RETURN_IF_ERROR(disk_.MakeDirectoryDurably(directory_));
  ASSIGN_OR_RETURN(const auto numbers, ListSegments(disk_, directory_));
  last_number_ = last_committed;
  std::vector<std::shared_ptr<Batch>> batches;
  for (const uint64_t number : numbers) {
    if (number <= last_committed) {
      RETURN_IF_ERROR(Remove(number));
      continue;
    }
    ASSIGN_OR_RETURN(std::shared_ptr<Batch> batch, ReplaySegment(number));
    if (batch == nullptr) {
      RETURN_IF_ERROR(SetAside(number));
    } else {
      batches.push_back(std::move(batch));
    }
  }
  // The numbers of what was set aside are about to be used again.
  RETURN_IF_ERROR(disk_.SyncDirectory(directory_));
  return batches;
}

absl::StatusOr<std::shared_ptr<Batch>> Journal::ReplaySegment(uint64_t number) {
  ASSIGN_OR_RETURN(std::shared_ptr<File> file, disk_.Open(SegmentPath(number)));
  absl::StatusOr<Segment> segment = Segment::Open(std::move(file));
  if (absl::IsDataLoss(segment.status())) return nullptr;
  RETURN_IF_ERROR(segment.status());
  const pb::JournalHeader& header = segment->header();
  if (header.mount() != mount_ || header.batch() != number || number != last_number_ + 1 ||
      (last_bytes_ && header.previous_bytes() != *last_bytes_)) {
    return nullptr;
  }
  auto batch = std::make_shared<Batch>();
  RETURN_IF_ERROR(segment->Replay(
      [&](const pb::JournalRecord& record, DataPlace data) { batch->Add(record, data); }));
  batch->number = number;
  batch->file = segment->file();
  batch->bytes = segment->end();
  ASSIGN_OR_RETURN(const uint64_t size, batch->file->Size());
  if (size > batch->bytes) {
    spdlog::warn("{} ends in {} bytes that are torn or damaged, and are not replayed",
                 SegmentPath(number).string(), size - batch->bytes);
  }
  last_number_ = number;
  last_bytes_ = batch->bytes;
  return batch;
}

absl::Status Journal::SetAside(uint64_t number) const {
  const Path path = SegmentPath(number);
  ASSIGN_OR_RETURN(const auto file, disk_.Open(path));
  ASSIGN_OR_RETURN(const uint64_t size, file->Size());
  if (size == 0) return Remove(number);
  const Path aside = fmt::format("{}.unreplayed-{:x}", path.string(), RandomNumber());
  spdlog::error(
      "the journal breaks off before batch {}, whose changes are not replayed; repeat the last "
      "backup, then remove {}",
      number, aside.string());
  return disk_.Rename(path, aside);
}

absl::StatusOr<std::shared_ptr<Batch>> Journal::StartBatch() {
  EndBatch();
  pb::JournalHeader header;
  header.set_mount(mount_);
  header.set_batch(last_number_ + 1);
  header.set_previous_bytes(last_bytes_.value_or(0));
  absl::StatusOr<Segment> segment = Segment::Create(disk_, SegmentPath(header.batch()), header);
  if (!segment.ok()) {
    const absl::Status removed = Remove(header.batch());
    if (!absl::IsNotFound(removed)) LogIfError(removed, "dropping a segment without a header");
    return segment.status();
  }
  auto batch = std::make_shared<Batch>();
  batch->number = ++last_number_;
  batch->file = segment->file();
  open_segment_ = *std::move(segment);
  return batch;
}

absl::StatusOr<DataPlace> Journal::Append(const pb::JournalRecord& record, std::string_view data) {
  CHECK(open_segment_.has_value());
  return open_segment_->Append(record, data);
}

void Journal::EndBatch() {
  if (open_segment_) last_bytes_ = open_segment_->end();
  open_segment_.reset();
}

absl::Status Journal::Remove(uint64_t batch) const { return disk_.Remove(SegmentPath(batch)); }

}  // namespace evenfs::fuse
