// A shard file holds the header in an envelope, then a CRC32C for each block of the payload, then
// the payload.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/io/disk.h"
#include "proto/records.pb.h"

namespace evenfs::node {

inline constexpr uint32_t kBlockBytes = 4096;

// Returns the size of the file that holds this shard. `header` must pass ValidateHeader.
uint64_t ShardFileBytes(const pb::ShardHeader& header);

// Writes one shard into an empty file. Not thread-safe.
class ShardWriter {
 public:
  ShardWriter(std::unique_ptr<File> file, const pb::ShardHeader& header);

  absl::Status Append(std::string_view payload);
  // Writes the header and the block checksums, and syncs the file. Fails with DataLoss if the
  // payload is incomplete or does not match the header's CRC.
  absl::Status Finish();
  // After Finish, lets the kernel forget the file's pages.
  void DropCache() const { file_->DropCache(); }

 private:
  std::unique_ptr<File> file_;
  std::string envelope_;
  uint32_t length_;
  uint32_t expected_crc32c_;
  uint32_t written_ = 0;
  uint32_t crc32c_ = 0;
  std::vector<uint32_t> block_crcs_;
};

// Reads and verifies one shard file. Thread-safe.
class ShardReader {
 public:
  // Fails with DataLoss if the header is damaged.
  static absl::StatusOr<ShardReader> Open(std::unique_ptr<File> file);

  const pb::ShardHeader& header() const { return header_; }

  // Fails with DataLoss if a block that the range touches does not match its checksum.
  absl::StatusOr<std::string> Read(uint32_t offset, uint32_t length) const;

  // Fails with DataLoss unless the file has the `expected` header and the right length. With
  // `deep`, also reads the whole payload from the disk itself, and checks it against both the block
  // checksums and the CRC from the shard's writer.
  absl::Status Check(const pb::ShardHeader& expected, bool deep) const;

 private:
  ShardReader() = default;

  std::unique_ptr<File> file_;
  pb::ShardHeader header_;
  uint64_t table_offset_ = 0;
};

// Returns true if both headers describe the same shard. Node ids are ignored, because shards move.
bool IsSameShard(pb::ShardHeader a, pb::ShardHeader b);

// Checks that the header's stripe is valid and has a shard with the header's index.
absl::Status ValidateHeader(const pb::ShardHeader& header);

}  // namespace evenfs::node
