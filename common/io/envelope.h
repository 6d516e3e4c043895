// An envelope is a stored message that has its kind, format version, length and checksum in front.
#pragma once

#include <google/protobuf/message_lite.h>

#include <array>
#include <bit>
#include <cstring>
#include <string>
#include <string_view>

#include "common/io/disk.h"
#include "common/io/stored_formats.h"

namespace evenfs {

// Fails with FailedPrecondition and the remedy if `version` is later than `newest`. `what` names
// the thing that has the version.
absl::Status CheckFormatVersion(uint32_t version, uint32_t newest, std::string_view what);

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

// Returns the envelope. A later `version` than the first may be written only if the volume requires
// the feature that introduced it.
std::string Enclose(const EnvelopeFormat& format, const google::protobuf::MessageLite& message,
                    uint32_t version = kFirstFormatVersion);

// Parses the envelope that `file` starts with, and returns its size. Fails with DataLoss if it is
// damaged, and with FailedPrecondition if its version is too new.
absl::StatusOr<uint64_t> ReadEnvelope(const File& file, const EnvelopeFormat& format,
                                      google::protobuf::MessageLite& message);

// Does the same for the file at `path`, which it reads from the disk and not from the page cache.
// Errors name the file. Fails with NotFound if there is none.
absl::Status LoadEnvelope(Disk& disk, const Path& path, const EnvelopeFormat& format,
                          google::protobuf::MessageLite& message);
// Fails as LoadEnvelope would, and discards the message.
absl::Status VerifyEnvelope(Disk& disk, const Path& path, const EnvelopeFormat& format);

}  // namespace evenfs
