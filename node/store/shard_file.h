// A shard on disk: its header in an envelope, a CRC32C for each block, then the payload.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/io/disk.h"
#include "proto/records.pb.h"

namespace evenfs::node {

inline constexpr uint32_t kBlockBytes = 4096;

// The size of the file that holds this shard. The header must be valid.
uint64_t ShardFileBytes(const pb::ShardHeader& header);

// Fills an empty file. Not thread-safe.
class ShardWriter {
 public:
  ShardWriter(std::unique_ptr<File> file, const pb::ShardHeader& header);

  absl::Status Append(std::string_view payload);
  // Syncs the file, unless the payload is short or does not match the header's checksum.
  absl::Status Finish();

 private:
  std::unique_ptr<File> file_;
  std::string envelope_;
  uint32_t length_;
  uint32_t expected_crc32c_;
  uint32_t written_ = 0;
  uint32_t crc32c_ = 0;
  std::vector<uint32_t> block_crcs_;
};

// Thread-safe.
class ShardReader {
 public:
  // Fails with DataLoss if the header is damaged.
  static absl::StatusOr<ShardReader> Open(std::unique_ptr<File> file);

  const pb::ShardHeader& header() const { return header_; }

  // Fails with DataLoss if a block that the range touches does not match its checksum.
  absl::StatusOr<std::string> Read(uint32_t offset, uint32_t length) const;

  // Fails with DataLoss unless the file has this header and its length, and if `deep` is set unless
  // what is on the disk matches the checksums of its blocks and of its writer.
  absl::Status Check(const pb::ShardHeader& expected, bool deep) const;

 private:
  ShardReader() = default;

  std::unique_ptr<File> file_;
  pb::ShardHeader header_;
  uint64_t table_offset_ = 0;
};

// Whether the headers are of one shard. They may name other nodes, for shards move.
bool IsSameShard(pb::ShardHeader a, pb::ShardHeader b);

// Checks the stripe, and that the index names one of its shards.
absl::Status ValidateHeader(const pb::ShardHeader& header);

}  // namespace evenfs::node
