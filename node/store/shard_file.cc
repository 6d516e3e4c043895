#include "node/store/shard_file.h"

#include <algorithm>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/crc32c.h"
#include "common/io/envelope.h"
#include "common/stripe/erasure_code.h"

namespace evenfs::node {
namespace {

const pb::Shard& ShardOf(const pb::ShardHeader& header) {
  return header.stripe().shards(static_cast<int>(header.index()));
}
uint32_t PayloadBytes(const pb::ShardHeader& header) { return ShardOf(header).length(); }

uint64_t Blocks(uint64_t bytes) { return DivideRoundingUp(bytes, kBlockBytes); }
uint64_t TableBytes(uint64_t bytes) { return Blocks(bytes) * sizeof(uint32_t); }

std::span<char> AsBytes(std::vector<uint32_t>& crcs) {
  return {reinterpret_cast<char*>(crcs.data()), crcs.size() * sizeof(uint32_t)};
}

}  // namespace

absl::Status ValidateHeader(const pb::ShardHeader& header) {
  RETURN_IF_ERROR(ValidateStripe(header.stripe()));
  if (std::cmp_less(header.index(), header.stripe().shards_size())) return absl::OkStatus();
  return Error(Code::kDataLoss, "stripe {} has no shard {}", header.stripe().id(), header.index());
}

bool IsSameShard(pb::ShardHeader a, pb::ShardHeader b) {
  for (pb::ShardHeader* header : {&a, &b}) {
    for (pb::Shard& shard : *header->mutable_stripe()->mutable_shards()) shard.clear_node();
  }
  return a.SerializeAsString() == b.SerializeAsString();
}

uint64_t ShardFileBytes(const pb::ShardHeader& header) {
  return Enclose(kShardFormat, header).size() + TableBytes(PayloadBytes(header)) +
         PayloadBytes(header);
}

ShardWriter::ShardWriter(std::unique_ptr<File> file, const pb::ShardHeader& header)
    : file_(std::move(file)),
      envelope_(Enclose(kShardFormat, header)),
      length_(PayloadBytes(header)),
      expected_crc32c_(ShardOf(header).crc32c()),
      block_crcs_(Blocks(length_)) {}

absl::Status ShardWriter::Append(std::string_view payload) {
  if (payload.size() > length_ - written_) {
    return absl::InvalidArgumentError("a shard is longer than its header says");
  }
  RETURN_IF_ERROR(file_->Write(envelope_.size() + TableBytes(length_) + written_, {payload}));
  crc32c_ = Crc32c(payload, crc32c_);
  while (!payload.empty()) {
    const std::string_view part = payload.substr(0, kBlockBytes - written_ % kBlockBytes);
    uint32_t& crc = block_crcs_[written_ / kBlockBytes];
    crc = Crc32c(part, crc);
    written_ += static_cast<uint32_t>(part.size());
    payload.remove_prefix(part.size());
  }
  return absl::OkStatus();
}

absl::Status ShardWriter::Finish() {
  if (written_ != length_ || crc32c_ != expected_crc32c_) {
    return absl::DataLossError("a shard was cut short or damaged on its way");
  }
  const std::span<char> table = AsBytes(block_crcs_);
  RETURN_IF_ERROR(file_->Write(0, {envelope_, {table.data(), table.size()}}));
  return file_->Sync();
}

absl::StatusOr<ShardReader> ShardReader::Open(std::unique_ptr<File> file) {
  ShardReader reader;
  ASSIGN_OR_RETURN(reader.table_offset_, ReadEnvelope(*file, kShardFormat, reader.header_));
  RETURN_IF_ERROR(ValidateHeader(reader.header_));
  reader.file_ = std::move(file);
  return reader;
}

absl::StatusOr<std::string> ShardReader::Read(uint32_t offset, uint32_t length) const {
  const uint64_t payload_bytes = PayloadBytes(header_);
  if (uint64_t{offset} + length > payload_bytes) {
    return absl::OutOfRangeError("the range reaches past the end of the shard");
  }
  const uint64_t start = offset - offset % kBlockBytes;
  const uint64_t end = std::min(Blocks(uint64_t{offset} + length) * kBlockBytes, payload_bytes);
  std::vector<uint32_t> crcs(Blocks(end - start));
  RETURN_IF_ERROR(file_->Read(table_offset_ + TableBytes(start), AsBytes(crcs)));
  // Read the bytes before the range separately, since erasing them later would move all the rest.
  const uint64_t payload_offset = table_offset_ + TableBytes(payload_bytes);
  ASSIGN_OR_RETURN(const std::string head,
                   file_->ReadString(payload_offset + start, offset - start));
  ASSIGN_OR_RETURN(std::string bytes, file_->ReadString(payload_offset + offset, end - offset));
  std::string_view unchecked = bytes;
  for (size_t block = 0; block < crcs.size(); ++block) {
    const std::string_view part = unchecked.substr(0, kBlockBytes - (block == 0 ? head.size() : 0));
    if (Crc32c(part, block == 0 ? Crc32c(head) : 0) != crcs[block]) {
      return Error(Code::kDataLoss, "block {} fails its checksum", start / kBlockBytes + block);
    }
    unchecked.remove_prefix(part.size());
  }
  bytes.resize(length);
  return bytes;
}

absl::Status ShardReader::Check(const pb::ShardHeader& expected, bool deep) const {
  const uint32_t length = PayloadBytes(header_);
  ASSIGN_OR_RETURN(const uint64_t size, file_->Size());
  if (!IsSameShard(header_, expected) || size != table_offset_ + TableBytes(length) + length) {
    return absl::DataLossError("it has the wrong header or length");
  }
  if (!deep) return absl::OkStatus();
  constexpr uint32_t kStepBytes = kMiB;
  file_->DropCache();
  uint32_t crc32c = 0;
  for (uint32_t offset = 0; offset < length; offset += kStepBytes) {
    ASSIGN_OR_RETURN(const std::string bytes, Read(offset, std::min(kStepBytes, length - offset)));
    crc32c = Crc32c(bytes, crc32c);
  }
  if (crc32c == ShardOf(header_).crc32c()) return absl::OkStatus();
  return absl::DataLossError("it fails its writer's checksum");
}

}  // namespace evenfs::node
