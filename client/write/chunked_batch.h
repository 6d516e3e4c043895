#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "common/chunk/fingerprint.h"
#include "fuse/journal/batch.h"
#include "client/batch/data_check.h"

namespace evenfs::fuse {

// A batch's file data, cut into chunks. The bytes stay in the journal. Immutable.
struct CutBatch {
  // The last chunk of a file as an earlier batch left it, which only the end of the data had cut.
  struct Tail {
    uint64_t offset = 0;
    std::string bytes;

    uint64_t end() const { return offset + bytes.size(); }
  };
  struct Slice {
    uint32_t chunk = 0;  // A position in the batch's chunks.
    uint32_t chunk_offset = 0;
    uint32_t length = 0;
  };
  struct Run {
    uint64_t offset = 0;
    std::vector<Slice> slices;
  };
  struct File {
    const InodeDelta* delta = nullptr;
    Tail carried;  // Is cut again with the data that follow it.
    std::vector<Run> runs;
    std::vector<ByteRange> zeros;
  };
  struct Chunk {
    Fingerprint fingerprint;
    // Where it first occurs. Only a tar stream's framing comes from several ranges.
    uint32_t file = 0;
    absl::InlinedVector<ByteRange, 1> ranges;
    uint32_t length = 0;
    uint32_t crc32c = 0;
  };

  absl::Status Read(const File& file, uint64_t offset, std::span<char> out,
                    DataCheck* check = nullptr) const;
  // Fails with DataLoss unless the journal gives what was fingerprinted.
  absl::Status Read(const Chunk& chunk, std::string& content) const;

  // Equal content that is bound to different pools makes different chunks.
  using Name = std::pair<Fingerprint, Binding>;
  Name NameOf(const Chunk& chunk) const {
    return {chunk.fingerprint, files[chunk.file].delta->inode.pool};
  }

  std::shared_ptr<const Batch> batch;
  std::vector<File> files;    // Those with new data, in inode order.
  std::vector<Chunk> chunks;  // Distinct, in order of first occurrence.
};

}  // namespace evenfs::fuse
