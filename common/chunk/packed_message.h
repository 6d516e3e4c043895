// Compresses a message that is large and repetitive, and may have to cross a slow link.
#pragma once

#include <google/protobuf/message_lite.h>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/chunk/codec.h"

namespace evenfs {

inline pb::PackedRecord PackMessage(const google::protobuf::MessageLite& message,
                                    uint32_t zstd_level = 3) {
  PackedChunk chunk = PackChunk(message.SerializeAsString(), zstd_level);
  pb::PackedRecord packed;
  packed.set_data(std::move(chunk.bytes));
  *packed.mutable_packing() = chunk.location;
  return packed;
}

// Fails with DataLoss if the message is damaged, or is larger than any that a peer should send.
template <typename Message>
absl::StatusOr<Message> UnpackMessage(const pb::PackedRecord& packed) {
  constexpr uint64_t kMaxBytes = 128 * kMiB;
  if (packed.packing().length() > kMaxBytes) return absl::DataLossError("a message is too large");
  ASSIGN_OR_RETURN(const Buffer bytes, UnpackChunk(packed.data(), packed.packing()));
  Message message;
  if (message.ParseFromArray(bytes.view().data(), static_cast<int>(bytes.size()))) return message;
  return absl::DataLossError("a message is damaged");
}

}  // namespace evenfs
