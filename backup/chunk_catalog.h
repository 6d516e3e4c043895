#pragma once

#include <map>
#include <span>

#include "client/session/server_link.h"
#include "common/stripe/stored_chunk.h"
#include "proto/verification.pb.h"

namespace evenfs::backup {

// A chunk with its fingerprint. Its `base` is not set.
struct DescribedChunk : StoredChunk {
  Sketch sketch{};
  bool is_unused = false;
};

// What a server has said about some chunks.
struct ChunkCatalog {
  // Asks the server, in as many calls as it takes, and adds its answers.
  absl::Status Add(client::ServerLink& server, std::span<const ChunkId> ids,
                   pb::DescribeChunksRequest::Extent extent, const Deadline& deadline);
  // Returns null if the volume does not have the chunk.
  const DescribedChunk* Find(ChunkId id) const {
    const auto found = chunks.find(id);
    return found == chunks.end() ? nullptr : &found->second;
  }

  std::map<ChunkId, DescribedChunk> chunks;
  std::map<Scope, std::string> scope_paths;
  ChunkId next_chunk{};
  uint64_t received_bytes = 0;
};

// Makes one call, about at most kMaxChunksInCall chunks. Adds the size of the response to `bytes`.
absl::StatusOr<pb::DescribedChunks> AskAboutChunks(client::ServerLink& server,
                                                   std::span<const ChunkId> ids,
                                                   pb::DescribeChunksRequest::Extent extent,
                                                   const Deadline& deadline, uint64_t& bytes);

// A stored frame, and some of the chunks in it.
struct Frame {
  // It is described as a lone chunk, which a ChunkReader can read.
  StoredChunk AsChunk() const;
  uint32_t stored_bytes() const { return chunks[0].location.stored_length(); }
  bool is_delta() const { return IsDelta(chunks[0].location); }

  std::vector<DescribedChunk> chunks;
};

// Sorts chunks into their frames, in the order in which those first occur.
std::vector<Frame> GroupByFrame(std::span<const DescribedChunk* const> chunks);

}  // namespace evenfs::backup
