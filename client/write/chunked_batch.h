#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "client/batch/batch.h"
#include "client/batch/data_check.h"
#include "common/chunk/fingerprint.h"

namespace evenfs::client {

// A batch's file data, split into chunks. The bytes themselves stay in the journal. Immutable once
// it has been built.
struct ChunkedBatch {
  // A file's last chunk from an earlier batch. It ended only because the data did, not at a real
  // chunk boundary.
  struct Tail {
    uint64_t offset = 0;
    std::string bytes;

    uint64_t end() const { return offset + bytes.size(); }
  };
  struct Slice {
    uint32_t chunk = 0;  // An index into `chunks`.
    uint32_t chunk_offset = 0;
    uint32_t length = 0;
  };
  struct Run {
    uint64_t offset = 0;
    std::vector<Slice> slices;
  };
  struct File {
    const InodeDelta* delta = nullptr;
    Tail carried;  // Is chunked again together with the data that follow it.
    std::vector<Run> runs;
    std::vector<ByteRange> zeros;
  };
  struct Chunk {
    Fingerprint fingerprint;
    // The file and the ranges in which the chunk first occurs. Only a chunk of tar headers and
    // padding has more than one range.
    uint32_t file = 0;
    absl::InlinedVector<ByteRange, 1> ranges;
    uint32_t length = 0;
    uint32_t crc32c = 0;
  };

  absl::Status Read(const File& file, uint64_t offset, std::span<char> out,
                    DataCheck* check = nullptr) const;
  // Reads a chunk's content. Fails with DataLoss if it differs from what was fingerprinted.
  absl::Status Read(const Chunk& chunk, std::string& content) const;

  // Identifies a chunk for deduplication. Equal content in different pools is stored separately.
  using ChunkKey = std::pair<Fingerprint, PoolBinding>;
  ChunkKey KeyOf(const Chunk& chunk) const {
    return {chunk.fingerprint, files[chunk.file].delta->inode.pool};
  }

  std::shared_ptr<const Batch> batch;
  std::vector<File> files;    // The files with new data, in inode order.
  std::vector<Chunk> chunks;  // Distinct, in order of first occurrence.
};

}  // namespace evenfs::client
