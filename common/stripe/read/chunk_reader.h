#pragma once

#include <functional>
#include <memory>
#include <span>

#include "common/base/buffer.h"
#include "common/base/units.h"
#include "common/chunk/cipher.h"
#include "common/stripe/node_directory.h"
#include "common/stripe/read/hedger.h"
#include "common/stripe/read/range_cache.h"
#include "common/stripe/stored_chunk.h"
#include "proto/records.pb.h"

namespace evenfs {

enum class ChunkForm : uint8_t { kContent, kAsStored };

// Gets a chunk, checked against its writer's checksum, or the reason for its absence.
using ChunkSink = std::function<void(const StoredChunk&, absl::StatusOr<Buffer> bytes)>;

// Somewhere nearer than the nodes that keeps chunks as they are stored. Thread-safe.
class ChunkShelf {
 public:
  virtual ~ChunkShelf() = default;

  // Nothing, unless it has them and they are intact.
  virtual std::optional<std::string> Find(const StoredChunk& chunk) = 0;
  virtual void Keep(const StoredChunk& chunk, std::string_view stored) = 0;
};

// Reads chunks from all their nodes at once, neighbours in one range, and decodes around a node
// that is dead or wrong. With `hedge` it also does so for one that is slow. Thread-safe.
class ChunkReader {
 public:
  // With a cipher, which must outlive it, it gives the content only of chunks that were sealed.
  // A shelf must outlive it too.
  ChunkReader(NodeDirectory& nodes, bool hedge, const ChunkCipher* cipher = nullptr,
              ChunkShelf* shelf = nullptr)
      : nodes_(nodes), hedge_(hedge), cipher_(cipher), shelf_(shelf) {}

  // Calls `sink` once for each chunk, on this thread, as soon as it can.
  void Read(std::span<const StoredChunk> chunks, ChunkForm form,
            const std::function<bool()>& cancelled, const ChunkSink& sink);

 private:
  class Errand;

  void Fetch(std::span<const StoredChunk> chunks, ChunkForm form,
             const std::function<bool()>& cancelled, const ChunkSink& sink);
  absl::StatusOr<Buffer> Unpack(const StoredChunk& chunk, std::string_view stored,
                                ChunkForm form) const;
  // Gives the chunk to `sink` if `stored` is right, and says whether it was.
  bool Deliver(const StoredChunk& chunk, std::string_view stored, ChunkForm form,
               const ChunkSink& sink) const;

  NodeDirectory& nodes_;
  const bool hedge_;
  const ChunkCipher* const cipher_;
  ChunkShelf* const shelf_;
  Hedger hedger_{nodes_};
  // A stripe's shards may be wanted as far apart as a batch is long.
  RangeCache ranges_{64 * kMiB};
};

}  // namespace evenfs
