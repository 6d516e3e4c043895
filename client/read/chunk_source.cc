#include "client/read/chunk_source.h"

namespace evenfs::client {
namespace {

constexpr const char* kBrieflyWithheldTag = "briefly withheld";
// Bounds the memory of one read, whose chunks may each lie in a different frame.
constexpr uint64_t kFrameBytesAtOnce = 16 * kMiB;

absl::Status CheckNotWithheld(const StoredChunk& chunk) {
  if (chunk.withheld == pb::WITHHOLDING_NONE) return absl::OkStatus();
  const absl::Status failure = absl::DataLossError(
      "its data was written outside this token's directory, and must be repacked before this token "
      "can read it; nothing is lost, and an admin can do that with 'evenfs gc --key-file FILE'");
  return chunk.withheld == pb::WITHHOLDING_BRIEF ? Tagged(failure, kBrieflyWithheldTag) : failure;
}

}  // namespace

bool IsBrieflyWithheld(const absl::Status& status) { return HasTag(status, kBrieflyWithheldTag); }

absl::Status ChunkSource::Read(Chunks chunks, const Deadline& caller,
                               absl::FunctionRef<void(size_t, std::string_view)> use) {
  for (size_t next = 0; next < chunks.size();) {
    FrameList list;
    std::vector<FrameList::Sources> sources;
    for (const StoredChunk* chunk : chunks.subspan(next)) {
      RETURN_IF_ERROR(CheckNotWithheld(*chunk));
      sources.push_back(list.Add(*chunk));
      if (list.content_bytes() >= kFrameBytesAtOnce) break;
    }
    ASSIGN_OR_RETURN(const auto frames, frames_.Get(list.frames(), caller));
    // The slices of a chunk of tar headers lie all over a read, so deltas are applied only once.
    absl::flat_hash_map<ChunkId, Buffer> rebuilt;
    for (const auto [own, base] : sources) {
      const StoredChunk& chunk = *chunks[next];
      Buffer unused;
      Buffer& buffer = chunk.base == nullptr ? unused : rebuilt[chunk.id];
      ASSIGN_OR_RETURN(const std::string_view content,
                       buffer.size() > 0
                           ? buffer.view()
                           : Assemble(chunk, frames[own]->view(), frames[base]->view(), buffer));
      use(next++, content);
    }
  }
  return absl::OkStatus();
}

void ChunkSource::Prefetch(Chunks chunks) {
  FrameList list;
  for (const StoredChunk* chunk : chunks) {
    if (chunk->withheld == pb::WITHHOLDING_NONE) list.Add(*chunk);
  }
  frames_.Prefetch(list.frames());
}

}  // namespace evenfs::client
