// A stored message with its kind, format version, length and checksum in front.
#pragma once

#include <google/protobuf/message_lite.h>

#include <array>
#include <bit>
#include <cstring>
#include <string>
#include <string_view>

#include "common/io/disk.h"

namespace evenfs {

// The version of every stored format that this program writes, and the newest that it reads.
inline constexpr uint32_t kFormatVersion = 1;

// Fails with FailedPrecondition, and the remedy, if `version` is too new.
absl::Status CheckFormatVersion(uint32_t version, std::string_view what);

// Stored integers are little-endian.
static_assert(std::endian::native == std::endian::little);

template <typename T>
std::string_view BytesOf(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}
template <typename T>
std::span<char> WritableBytesOf(T& value) {
  return {reinterpret_cast<char*>(&value), sizeof value};
}

// `magic` is eight characters.
std::string Enclose(std::string_view magic, const google::protobuf::MessageLite& message);

// Parses the envelope that `file` starts with, and returns its size. Fails with DataLoss if it is
// damaged.
absl::StatusOr<uint64_t> ReadEnvelope(const File& file, std::string_view magic,
                                      google::protobuf::MessageLite& message);

// Checks the envelope that a file starts with, of whatever kind. It fails as the next does.
absl::Status VerifyEnvelope(Disk& disk, const Path& path);

// For a file that is only an envelope. It fails with NotFound if there is none, and names the file.
absl::Status LoadEnvelope(Disk& disk, const Path& path, std::string_view magic,
                          google::protobuf::MessageLite& message);

}  // namespace evenfs
