#include "client/tree/directory_positions.h"

#include <cstring>

#include "common/chunk/fingerprint.h"

namespace evenfs::client {
namespace {

constexpr int kHashBits = 54;
// Keeps the positions of entries apart from the small ones. The sign bit must stay clear.
constexpr uint64_t kEntryBit = uint64_t{1} << 62;

}  // namespace

uint64_t PositionAfter(std::string_view name) {
  uint64_t hash = 0;
  std::memcpy(&hash, Fingerprint::Of(name).bytes().data(), sizeof hash);
  return kEntryBit | uint64_t{static_cast<uint8_t>(name[0])} << kHashBits |
         hash >> (64 - kHashBits);
}

std::optional<char> FirstByteOf(uint64_t position) {
  if (position / kEntryBit != 1) return std::nullopt;
  return static_cast<char>(position >> kHashBits);
}

void DirectoryPositions::Note(InodeId directory, uint64_t position, const std::string& name) {
  constexpr size_t kOverheadBytes = 128;
  const absl::MutexLock lock(&mutex_);
  names_.Put({directory, position}, name, kOverheadBytes + name.size());
}

std::optional<std::string> DirectoryPositions::Find(InodeId directory, uint64_t position) {
  const absl::MutexLock lock(&mutex_);
  const std::string* name = names_.Find({directory, position});
  return name == nullptr ? std::nullopt : std::optional(*name);
}

}  // namespace evenfs::client
