#include "client/journal/segment.h"

#include "client/batch/batch_limits.h"
#include "common/base/ids.h"
#include "common/base/limits.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/crc32c.h"
#include "common/io/envelope.h"

namespace evenfs::client {
namespace {

constexpr uint64_t kMaxBodyBytes = 16 * kMiB;
// The other half is ample for the record, which describes only a few inodes.
static_assert(2 * kMaxWriteBytes <= kMaxBodyBytes);

struct Frame {
  uint32_t record_bytes;
  uint32_t data_bytes;
  uint32_t crc32c;
};

// The checksum includes the record's offset, so that the same bytes are not valid anywhere else.
uint32_t Checksum(uint32_t salt, uint64_t position, std::string_view record, DataLocation data) {
  const std::array<uint64_t, 4> place = {position, record.size(), data.range.size(), data.crc32c};
  return Crc32c(record, Crc32c(BytesOf(place), salt));
}

DataLocation PlaceAfter(uint64_t position, std::string_view record, std::string_view data) {
  const uint64_t begin = position + sizeof(Frame) + record.size();
  return {{begin, begin + data.size()}, Crc32c(data)};
}

bool IsPlausible(const Frame& frame, uint64_t position, uint64_t file_size) {
  const uint64_t body_bytes = uint64_t{frame.record_bytes} + frame.data_bytes;
  return frame.record_bytes > 0 && body_bytes <= kMaxBodyBytes &&
         position + sizeof frame + body_bytes <= file_size;
}

}  // namespace

bool IsDamage(const absl::Status& failure) {
  return absl::IsDataLoss(failure) || absl::IsInternal(failure);
}

absl::StatusOr<Segment> Segment::Create(Disk& disk, const Path& path, pb::JournalHeader header) {
  Segment segment;
  segment.header_ = std::move(header);
  segment.header_.set_salt(static_cast<uint32_t>(RandomNumber()));
  const std::string envelope = Enclose(kJournalSegmentFormat, segment.header_);
  ASSIGN_OR_RETURN(segment.file_, disk.Create(path));
  RETURN_IF_ERROR(segment.file_->Write(0, {envelope}));
  segment.end_ = envelope.size();
  return segment;
}

absl::StatusOr<Segment> Segment::Open(std::shared_ptr<File> file) {
  Segment segment;
  segment.file_ = std::move(file);
  const absl::StatusOr<uint64_t> end =
      ReadEnvelope(*segment.file_, kJournalSegmentFormat, segment.header_);
  RETURN_IF_ERROR(Annotate(end.status(), "a journal segment"));
  segment.end_ = *end;
  return segment;
}

absl::StatusOr<Segment::Condition> Segment::ReadRecord(uint64_t position, uint64_t size,
                                                       std::string& body, pb::JournalRecord& record,
                                                       DataLocation& place) const {
  Frame frame{};
  absl::Status status = file_->Read(position, WritableBytesOf(frame));
  if (status.ok()) {
    if (!IsPlausible(frame, position, size)) return Condition::kUnreadable;
    body.resize(uint64_t{frame.record_bytes} + frame.data_bytes);
    status = file_->Read(position + sizeof frame, std::span(body).first(frame.record_bytes));
  }
  if (IsDamage(status)) return Condition::kUnreadable;
  RETURN_IF_ERROR(status);
  const std::string_view encoded = std::string_view(body).substr(0, frame.record_bytes);
  if (!record.ParseFromArray(encoded.data(), static_cast<int>(encoded.size())) ||
      record.inodes().empty() ||
      std::max(record.write_offset(), record.range().length()) > kMaxFileBytes) {
    return Condition::kUnreadable;
  }
  status = file_->Read(position + sizeof frame + encoded.size(),
                       std::span(body).subspan(encoded.size()));
  if (IsDamage(status)) return Condition::kParsable;
  RETURN_IF_ERROR(status);
  place = PlaceAfter(position, encoded, std::string_view(body).substr(encoded.size()));
  place.record_crc32c = frame.crc32c;
  return Checksum(header_.salt(), position, encoded, place) == frame.crc32c ? Condition::kWhole
                                                                            : Condition::kParsable;
}

absl::StatusOr<uint64_t> Segment::FindFrame(uint64_t from, uint64_t size) const {
  constexpr uint64_t kSectorBytes = 4096;
  constexpr char kFirstTag = 0x0a;  // Every record starts with an inode.
  while (from + sizeof(Frame) < size) {
    const uint64_t next_sector = (from / kSectorBytes + 1) * kSectorBytes;
    const auto bytes = file_->ReadString(from, std::min(next_sector + sizeof(Frame), size) - from);
    if (!IsDamage(bytes.status())) RETURN_IF_ERROR(bytes.status());
    for (size_t at = 0; bytes.ok() && at + sizeof(Frame) < bytes->size(); ++at) {
      if ((*bytes)[at + sizeof(Frame)] != kFirstTag) continue;
      Frame frame{};
      std::memcpy(&frame, bytes->data() + at, sizeof frame);
      if (IsPlausible(frame, from + at, size)) return from + at;
    }
    from = next_sector;
  }
  return size;
}

absl::Status Segment::Replay(const Visitor& visit, const DamageVisitor& visit_damage) {
  ASSIGN_OR_RETURN(const uint64_t size, file_->Size());
  std::string body;
  pb::JournalRecord record;
  bool unreported_gap =
      // True after unreadable bytes. They are damage if an intact record follows, and otherwise a
      // torn write.
      false;
  for (uint64_t position = end_; position + sizeof(Frame) < size;) {
    DataLocation place;
    ASSIGN_OR_RETURN(const Condition condition, ReadRecord(position, size, body, record, place));
    if (condition == Condition::kWhole) {
      if (std::exchange(unreported_gap, false)) visit_damage(nullptr);
      const std::string_view data = std::string_view(body).substr(body.size() - place.range.size());
      RETURN_IF_ERROR(visit({record, place, data}));
      position = end_ = place.range.end;
      continue;
    }
    // Only the first record of a damaged stretch is reported. Further on, bytes that parse as a
    // record may really be file data.
    if (position == end_) {
      unreported_gap = condition == Condition::kUnreadable;
      if (!unreported_gap) visit_damage(&record);
    }
    ASSIGN_OR_RETURN(position, FindFrame(position + 1, size));
  }
  return absl::OkStatus();
}

absl::StatusOr<DataLocation> Segment::Append(const pb::JournalRecord& record,
                                             std::string_view data) {
  const std::string encoded = record.SerializeAsString();
  CHECK(!record.inodes().empty() && encoded.size() + data.size() <= kMaxBodyBytes);
  DataLocation place = PlaceAfter(end_, encoded, data);
  const Frame frame{static_cast<uint32_t>(encoded.size()), static_cast<uint32_t>(data.size()),
                    Checksum(header_.salt(), end_, encoded, place)};
  RETURN_IF_ERROR(file_->Write(end_, {BytesOf(frame), encoded, data}));
  end_ = place.range.end;
  place.record_crc32c = frame.crc32c;
  return place;
}

}  // namespace evenfs::client
