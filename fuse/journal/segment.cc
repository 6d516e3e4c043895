#include "fuse/journal/segment.h"

#include "common/base/ids.h"
#include "common/base/limits.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/crc32c.h"
#include "common/io/envelope.h"

namespace evenfs::fuse {
namespace {

constexpr std::string_view kMagic = "EVENFSJL";
constexpr uint64_t kLargestBodyBytes = 16 * kMiB;

struct Frame {
  uint32_t record_bytes;
  uint32_t data_bytes;
  uint32_t crc32c;
};

// Covers the record's place too, so that it is valid nowhere else.
uint32_t Checksum(uint32_t salt, uint64_t position, std::string_view record, DataPlace data) {
  const std::array<uint64_t, 4> place = {position, record.size(), data.range.size(), data.crc32c};
  return Crc32c(record, Crc32c(BytesOf(place), salt));
}

DataPlace PlaceAfter(uint64_t position, std::string_view record, std::string_view data) {
  const uint64_t begin = position + sizeof(Frame) + record.size();
  return {{begin, begin + data.size()}, Crc32c(data)};
}

}  // namespace

absl::StatusOr<Segment> Segment::Create(Disk& disk, const Path& path, pb::JournalHeader header) {
  Segment segment;
  segment.header_ = std::move(header);
  segment.header_.set_salt(static_cast<uint32_t>(RandomNumber()));
  const std::string envelope = Enclose(kMagic, segment.header_);
  ASSIGN_OR_RETURN(segment.file_, disk.Create(path));
  RETURN_IF_ERROR(segment.file_->Write(0, {envelope}));
  segment.end_ = envelope.size();
  return segment;
}

absl::StatusOr<Segment> Segment::Open(std::shared_ptr<File> file) {
  Segment segment;
  segment.file_ = std::move(file);
  const absl::StatusOr<uint64_t> end = ReadEnvelope(*segment.file_, kMagic, segment.header_);
  RETURN_IF_ERROR(Annotate(end.status(), "a journal segment"));
  segment.end_ = *end;
  return segment;
}

absl::Status Segment::Replay(const Visitor& visit) {
  ASSIGN_OR_RETURN(const uint64_t size, file_->Size());
  std::string body;
  pb::JournalRecord record;
  for (Frame frame{}; end_ + sizeof frame <= size;) {
    RETURN_IF_ERROR(file_->Read(end_, WritableBytesOf(frame)));
    const uint64_t body_bytes = uint64_t{frame.record_bytes} + frame.data_bytes;
    const uint64_t next = end_ + sizeof frame + body_bytes;
    if (frame.record_bytes == 0 || body_bytes > kLargestBodyBytes || next > size) break;
    body.resize(body_bytes);
    RETURN_IF_ERROR(file_->Read(end_ + sizeof frame, body));
    const std::string_view encoded = std::string_view(body).substr(0, frame.record_bytes);
    const DataPlace data =
        PlaceAfter(end_, encoded, std::string_view(body).substr(frame.record_bytes));
    if (Checksum(header_.salt(), end_, encoded, data) != frame.crc32c ||
        !record.ParseFromArray(encoded.data(), static_cast<int>(encoded.size())) ||
        record.inodes().empty() ||
        std::max(record.write_offset(), record.range().length()) > kLargestFileBytes) {
      break;
    }
    visit(record, data);
    end_ = next;
  }
  return absl::OkStatus();
}

absl::StatusOr<DataPlace> Segment::Append(const pb::JournalRecord& record, std::string_view data) {
  const std::string encoded = record.SerializeAsString();
  CHECK(!record.inodes().empty() && encoded.size() + data.size() <= kLargestBodyBytes);
  const DataPlace place = PlaceAfter(end_, encoded, data);
  const Frame frame{static_cast<uint32_t>(encoded.size()), static_cast<uint32_t>(data.size()),
                    Checksum(header_.salt(), end_, encoded, place)};
  RETURN_IF_ERROR(file_->Write(end_, {BytesOf(frame), encoded, data}));
  end_ = place.range.end;
  return place;
}

}  // namespace evenfs::fuse
