#include "common/chunk/tar_header.h"

#include <charconv>

namespace evenfs {
namespace {

constexpr size_t kSizeAt = 124;
constexpr size_t kSizeBytes = 12;
constexpr size_t kChecksumAt = 148;
constexpr size_t kChecksumBytes = 8;
constexpr size_t kTypeAt = 156;
constexpr size_t kMagicAt = 257;

std::optional<uint64_t> ParseOctal(std::string_view field) {
  while (field.starts_with(' ')) field.remove_prefix(1);
  uint64_t value = 0;
  if (std::from_chars(field.begin(), field.end(), value, 8).ec != std::errc()) return std::nullopt;
  return value;
}

// From 8 GiB on, GNU tar writes the size in base 256. No file needs more than seven of its bytes.
std::optional<uint64_t> ParseBodySize(std::string_view field) {
  constexpr std::string_view kBinaryMark("\x80\0\0\0\0", 5);
  if (!field.starts_with(kBinaryMark)) return ParseOctal(field);
  uint64_t value = 0;
  for (const char byte : field.substr(kBinaryMark.size()))
    value = value << 8 | static_cast<unsigned char>(byte);
  return value;
}

uint32_t SumBytes(std::string_view bytes) {
  uint32_t sum = 0;
  for (const char byte : bytes) sum += static_cast<unsigned char>(byte);
  return sum;
}

}  // namespace

std::optional<TarHeader> TarHeader::Parse(std::string_view data) {
  if (data.size() < kTarBlockBytes || !data.substr(kMagicAt).starts_with("ustar"))
    return std::nullopt;
  const std::string_view checksum = data.substr(kChecksumAt, kChecksumBytes);
  const std::optional<uint64_t> size = ParseBodySize(data.substr(kSizeAt, kSizeBytes));
  // The checksum's own field counts as spaces.
  if (!size || ParseOctal(checksum) != SumBytes(data.substr(0, kTarBlockBytes)) -
                                           SumBytes(checksum) + kChecksumBytes * ' ') {
    return std::nullopt;
  }
  const auto has_type = [&](std::string_view types) {
    return types.find(data[kTypeAt]) != std::string_view::npos;
  };
  // Links, devices, directories and FIFOs have no body, whatever size they state.
  return TarHeader{.body_bytes = has_type("123456") ? 0 : *size, .is_extension = has_type("xgKL")};
}

}  // namespace evenfs
