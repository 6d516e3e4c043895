#pragma once

#include <functional>
#include <memory>
#include <span>

#include "common/base/buffer.h"
#include "common/base/units.h"
#include "common/crypto/chunk_cipher.h"
#include "common/stripe/node_directory.h"
#include "common/stripe/read/hedger.h"
#include "common/stripe/read/range_cache.h"
#include "common/stripe/stored_chunk.h"
#include "proto/records.pb.h"

namespace evenfs {

enum class ChunkForm : uint8_t { kContent, kAsStored };

// Receives a chunk's bytes, already verified, or the error that prevented reading it.
using ChunkSink = std::function<void(const StoredChunk&, absl::StatusOr<Buffer> bytes)>;

// A cache of chunks in their stored form that is nearer to the reader than the nodes. Thread-safe.
class LocalChunkCache {
 public:
  virtual ~LocalChunkCache() = default;

  // Returns the chunk's stored bytes, or nullopt if they are absent or damaged.
  virtual std::optional<std::string> Find(const StoredChunk& chunk) = 0;
  virtual void Keep(const StoredChunk& chunk, std::string_view stored) = 0;
};

// Reads chunks from all their nodes in parallel, and merges neighbouring chunks into one range. If
// a node is dead or returns wrong bytes, its ranges are decoded from the stripe's other shards.
// With `hedge`, so are the ranges of a slow node. Thread-safe.
//
// It reads lone chunks, frames that are described as such, and chunks that a node extracts.
// frame_list.h turns any other chunk into those.
class ChunkReader {
 public:
  // `cipher` and `local_cache` may be null, and must otherwise outlive the reader. With a cipher,
  // reading the content of an unencrypted chunk fails.
  ChunkReader(NodeDirectory& nodes, bool hedge, const ChunkCipher* cipher = nullptr,
              LocalChunkCache* local_cache = nullptr)
      : nodes_(nodes), hedge_(hedge), cipher_(cipher), local_cache_(local_cache) {}

  // Calls `sink` once for each chunk, on the calling thread, as soon as that chunk has been read or
  // has failed.
  void Read(std::span<const StoredChunk> chunks, ChunkForm form,
            const std::function<bool()>& cancelled, const ChunkSink& sink);

 private:
  class ReadOperation;

  void Fetch(std::span<const StoredChunk> chunks, ChunkForm form,
             const std::function<bool()>& cancelled, const ChunkSink& sink);
  absl::StatusOr<Buffer> Unpack(const StoredChunk& chunk, std::string_view stored,
                                ChunkForm form) const;
  // If `stored` passes verification, passes the chunk to `sink` and returns true.
  bool Deliver(const StoredChunk& chunk, std::string_view stored, ChunkForm form,
               const ChunkSink& sink) const;

  NodeDirectory& nodes_;
  const bool hedge_;
  const ChunkCipher* const cipher_;
  LocalChunkCache* const local_cache_;
  Hedger hedger_{nodes_};
  // The cache is as large as a batch, because reads of one stripe's shards can be that far apart.
  RangeCache ranges_{64 * kMiB};
};

}  // namespace evenfs
