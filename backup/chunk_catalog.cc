#include "backup/chunk_catalog.h"

#include "common/base/limits.h"
#include "common/chunk/packed_message.h"
#include "common/chunk/run_length.h"
#include "common/stripe/read/frame_list.h"

namespace evenfs::backup {

absl::StatusOr<pb::DescribedChunks> AskAboutChunks(client::ServerLink& server,
                                                   std::span<const ChunkId> ids,
                                                   pb::DescribeChunksRequest::Extent extent,
                                                   const Deadline& deadline, uint64_t& bytes) {
  pb::DescribeChunksRequest request;
  *request.mutable_chunks() = EncodeIdRuns(ids);
  request.set_extent(extent);
  ASSIGN_OR_RETURN(const auto response, server.CallPatiently(request, deadline));
  bytes += response.ByteSizeLong();
  return UnpackMessage<pb::DescribedChunks>(response.chunks());
}

absl::Status ChunkCatalog::Add(client::ServerLink& server, std::span<const ChunkId> ids,
                               pb::DescribeChunksRequest::Extent extent, const Deadline& deadline) {
  // With its frame, one chunk may stand for hundreds.
  constexpr size_t kChunksInCall = kMaxChunksInCall / 4;
  for (size_t first = 0; first < ids.size(); first += kChunksInCall) {
    ASSIGN_OR_RETURN(
        const pb::DescribedChunks answer,
        AskAboutChunks(server, ids.subspan(first, std::min(kChunksInCall, ids.size() - first)),
                       extent, deadline, received_bytes));
    ASSIGN_OR_RETURN(const SharedStripes stripes, ShareStripes(answer.stripes()));
    for (const pb::DescribedChunks::Chunk& chunk : answer.chunks()) {
      const auto stripe = stripes.find(chunk.location().stripe());
      if (stripe == stripes.end() || chunk.fingerprint().size() != Fingerprint::kSize)
        return absl::DataLossError("a chunk is described without its stripe or its fingerprint");
      RETURN_IF_ERROR(ValidateLocation(chunk.location(), *stripe->second));
      const ChunkId id{chunk.id()};
      chunks[id] = {{id, chunk.location(), stripe->second, Fingerprint::At(chunk.fingerprint(), 0)},
                    Sketch{chunk.sketch()},
                    chunk.is_unused()};
    }
    for (const auto& [scope, path] : answer.scope_paths()) scope_paths[Scope{scope}] = path;
    next_chunk = ChunkId{answer.next_chunk()};
  }
  return absl::OkStatus();
}

StoredChunk Frame::AsChunk() const {
  const DescribedChunk& first = chunks[0];
  StoredChunk frame{first.id, FrameOf(first.location), first.stripe, first.fingerprint};
  frame.location.clear_corrupt();
  return frame;
}

std::vector<Frame> GroupByFrame(std::span<const DescribedChunk* const> chunks) {
  std::vector<Frame> frames;
  absl::flat_hash_map<FrameKey, size_t> indexes;
  for (const DescribedChunk* chunk : chunks) {
    const auto [index, is_new] = indexes.try_emplace(KeyOf(*chunk), frames.size());
    // A source that is not trusted may describe one frame in two ways.
    if (is_new || !ShareFrame(frames[index->second].chunks[0].location, chunk->location)) {
      index->second = frames.size();
      frames.emplace_back();
    }
    frames[index->second].chunks.push_back(*chunk);
  }
  return frames;
}

}  // namespace evenfs::backup
