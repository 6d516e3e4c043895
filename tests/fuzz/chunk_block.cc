#include "server/store/schema/chunk_block.h"

#include "common/chunk/frame.h"
#include "tests/fuzz/target.h"

namespace evenfs::test {
namespace {

constexpr uint32_t kSeedFrameBytes = 100;

void ReadChunkBlock(std::string_view input) {
  pb::ChunkBlock encoded;
  if (!encoded.ParseFromString(std::string(input))) return;
  const absl::StatusOr<server::ChunkBlock> block = server::DecodeBlock(encoded);
  if (!block.ok()) return;
  const server::ChunkBlock again = server::DecodeBlock(server::EncodeBlock(*block)).value();
  const std::string frame(kSeedFrameBytes, 'x');
  for (size_t slot = 0; slot < server::kChunksInBlock; ++slot) {
    const std::optional<server::ChunkRecord>& chunk = (*block)[slot];
    CHECK(chunk.has_value() == again[slot].has_value());
    if (!chunk) continue;
    const pb::ChunkLocation& at = chunk->location;
    CHECK(at.SerializeAsString() == again[slot]->location.SerializeAsString());
    CHECK(chunk->sketch == again[slot]->sketch);
    if (const auto part = CutOut(at, frame); part.ok() && !IsDelta(at))
      CHECK(part->size() == at.length() && StoredShare(at) <= std::max(at.stored_length(), 1U));
  }
}

std::vector<std::string> ChunkBlockSeeds() {
  pb::ChunkLocation frame;
  frame.set_length(kSeedFrameBytes);
  frame.set_stored_length(40);
  server::ChunkBlock block;
  block[1] = {.location = PartOf(frame, 0, 30), .sketch = Sketch{7}};
  block[2] = {.location = PartOf(frame, 50, 50)};
  block[5] = {.location = DeltaIn(frame, 1, 500)};
  block[9] = {.location = frame};
  return {server::EncodeBlock(block).SerializeAsString()};
}

}  // namespace

FuzzTarget ChunkBlockTarget() { return {"chunk-block", ReadChunkBlock, ChunkBlockSeeds}; }

}  // namespace evenfs::test
