#include "client/write/chunked_batch.h"

#include "common/base/status.h"
#include "common/io/crc32c.h"

namespace evenfs::client {

absl::Status ChunkedBatch::Read(const File& file, uint64_t offset, std::span<char> out,
                                DataCheck* check) const {
  if (offset >= file.carried.offset && offset < file.carried.end()) {
    file.carried.bytes.copy(out.data(), out.size(), offset - file.carried.offset);
  }
  for (const Extent& extent : file.delta->extents.Within({offset, offset + out.size()})) {
    const std::span<char> part = out.subspan(extent.range.begin - offset, extent.range.size());
    RETURN_IF_ERROR(batch->file->Read(extent.position, part));
    if (check != nullptr) check->See(extent.position, {part.data(), part.size()});
  }
  return absl::OkStatus();
}

absl::Status ChunkedBatch::Read(const Chunk& chunk, std::string& content) const {
  content.resize(chunk.length);
  std::span<char> rest(content);
  for (const ByteRange range : chunk.ranges) {
    RETURN_IF_ERROR(Read(files[chunk.file], range.begin, rest.first(range.size())));
    rest = rest.subspan(range.size());
  }
  if (Crc32c(content) == chunk.crc32c) return absl::OkStatus();
  return absl::DataLossError("the journal's disk gave two different answers for the same bytes");
}

}  // namespace evenfs::client
