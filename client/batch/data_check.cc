#include "client/batch/data_check.h"

#include <algorithm>

#include "common/base/status.h"
#include "common/io/crc32c.h"

namespace evenfs::fuse {

void DataCheck::See(uint64_t position, std::string_view bytes) {
  const auto place = std::ranges::upper_bound(batch_.data, position, {},
                                              [](const DataPlace& each) { return each.range.end; });
  CHECK(place != batch_.data.end() && position + bytes.size() <= place->range.end);
  Progress& progress = progress_[place - batch_.data.begin()];
  progress.in_order &= position == place->range.begin + progress.bytes;
  if (!progress.in_order) return;
  progress.crc32c = Crc32c(bytes, progress.crc32c);
  progress.bytes += static_cast<uint32_t>(bytes.size());
}

absl::Status DataCheck::Finish() const {
  for (size_t i = 0; i < progress_.size(); ++i) {
    if (progress_[i].in_order && progress_[i].bytes == 0) continue;  // It was never seen.
    const auto& [range, expected] = batch_.data[i];
    uint32_t crc32c = progress_[i].crc32c;
    if (!progress_[i].in_order || progress_[i].bytes != range.size()) {
      ASSIGN_OR_RETURN(const std::string bytes, batch_.file->ReadString(range.begin, range.size()));
      crc32c = Crc32c(bytes);
    }
    if (crc32c == expected) continue;
    return absl::DataLossError(
        "the journal's disk has damaged it; unmount with --force, mount again to commit what is "
        "whole, and repeat the last backup");
  }
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
