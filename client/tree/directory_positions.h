#pragma once

#include <optional>
#include <string>

#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "common/base/lru_cache.h"
#include "common/base/units.h"

namespace evenfs::client {

// A position is the number by which a listing of a directory is resumed, as with telldir(3). NFS
// clients keep positions for any length of time, and use them on newly opened directories.
//
// The position after an entry is made from its name alone: the first byte, and 54 bits of a hash.
// It is therefore the same on every handle and every mount, whatever other entries come and go.

inline constexpr uint64_t kPositionAfterDot = 1;
inline constexpr uint64_t kPositionAfterDotDot = 2;

uint64_t PositionAfter(std::string_view name);
// Returns the first byte of the name that gave the position, or nothing if no name can give it.
std::optional<char> FirstByteOf(uint64_t position);

// Remembers the names behind the positions that were handed out most recently, so that a listing
// can be resumed without a search, and after an entry that has been removed. Thread-safe.
class DirectoryPositions {
 public:
  void Note(InodeId directory, uint64_t position, const std::string& name);
  std::optional<std::string> Find(InodeId directory, uint64_t position);

 private:
  absl::Mutex mutex_;
  LruCache<std::pair<InodeId, uint64_t>, std::string> names_ ABSL_GUARDED_BY(mutex_){16 * kMiB};
};

}  // namespace evenfs::client
