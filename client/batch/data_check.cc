#include "client/batch/data_check.h"

#include "common/base/status.h"
#include "common/io/crc32c.h"

namespace evenfs::client {
namespace {

absl::Status CheckData(uint32_t found, uint32_t expected) {
  if (found == expected) return absl::OkStatus();
  return absl::DataLossError("the journal's disk has damaged it");
}

}  // namespace

absl::Status ReadChecked(const File& segment, DataLocation place, uint64_t position,
                         std::span<char> out) {
  if (out.size() == place.range.size()) {
    RETURN_IF_ERROR(segment.Read(position, out));
    return CheckData(Crc32c({out.data(), out.size()}), place.crc32c);
  }
  ASSIGN_OR_RETURN(const std::string all,
                   segment.ReadString(place.range.begin, place.range.size()));
  all.copy(out.data(), out.size(), position - place.range.begin);
  return CheckData(Crc32c(all), place.crc32c);
}

void DataCheck::See(uint64_t position, std::string_view bytes) {
  const auto place = batch_.PlaceAt(position);
  CHECK(place != batch_.data.end() && position + bytes.size() <= place->range.end);
  Progress& progress = progress_[place - batch_.data.begin()];
  progress.in_order &= position == place->range.begin + progress.bytes;
  if (!progress.in_order) return;
  progress.crc32c = Crc32c(bytes, progress.crc32c);
  progress.bytes += static_cast<uint32_t>(bytes.size());
}

absl::Status DataCheck::Finish() const {
  for (size_t i = 0; i < progress_.size(); ++i) {
    if (progress_[i].in_order && progress_[i].bytes == 0) continue;  // The record was never read.
    const ByteRange range = batch_.data[i].range;
    uint32_t crc32c = progress_[i].crc32c;
    if (!progress_[i].in_order || progress_[i].bytes != range.size()) {
      ASSIGN_OR_RETURN(const std::string bytes, batch_.file->ReadString(range.begin, range.size()));
      crc32c = Crc32c(bytes);
    }
    RETURN_IF_ERROR(CheckData(crc32c, batch_.data[i].crc32c));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::client
