#include "client/journal/journal.h"

#include <charconv>

#include "common/base/status.h"

namespace evenfs::client {
namespace {

std::string SegmentName(uint64_t batch) { return fmt::format("{:016}.log", batch); }

}  // namespace

absl::StatusOr<std::vector<uint64_t>> Journal::ListSegments(Disk& disk, const Path& directory) {
  const auto entries = disk.List(directory);
  std::vector<uint64_t> numbers;
  if (absl::IsNotFound(entries.status())) return numbers;
  RETURN_IF_ERROR(entries.status());
  for (const Disk::Entry& entry : *entries) {
    uint64_t number = 0;
    std::from_chars(entry.name.data(), entry.name.data() + entry.name.size(), number);
    if (entry.name == SegmentName(number)) numbers.push_back(number);
  }
  return numbers;
}

Path Journal::SegmentPath(const Path& directory, uint64_t batch) {
  return directory / SegmentName(batch);
}

void Journal::ContinueAfter(uint64_t batch, std::optional<uint64_t> bytes) {
  open_segment_.reset();
  last_number_ = batch;
  last_bytes_ = bytes;
}

absl::StatusOr<std::shared_ptr<Batch>> Journal::StartBatch() {
  EndBatch();
  pb::JournalHeader header;
  header.set_mount(mount_);
  header.set_author(session_);
  header.set_batch(last_number_ + 1);
  header.set_previous_bytes(last_bytes_.value_or(0));
  absl::StatusOr<Segment> segment =
      Segment::Create(disk_, SegmentPath(directory_, header.batch()), header);
  if (!segment.ok()) {
    const absl::Status removed = Remove(header.batch());
    if (!absl::IsNotFound(removed)) LogIfError(removed, "dropping a segment without a header");
    return segment.status();
  }
  auto batch = std::make_shared<Batch>();
  batch->number = ++last_number_;
  batch->header = segment->header();
  batch->file = segment->file();
  batch->bytes = segment->end();
  open_segment_ = *std::move(segment);
  return batch;
}

absl::StatusOr<DataLocation> Journal::Append(const pb::JournalRecord& record,
                                             std::string_view data) {
  CHECK(open_segment_.has_value());
  return open_segment_->Append(record, data);
}

void Journal::EndBatch() {
  if (open_segment_) last_bytes_ = open_segment_->end();
  open_segment_.reset();
}

absl::Status Journal::Remove(uint64_t batch) const {
  return disk_.Remove(SegmentPath(directory_, batch));
}

}  // namespace evenfs::client
