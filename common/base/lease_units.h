// A lease covers a unit of consecutive inode numbers. A mount gives each directory a unit of its
// own, and fills others with files, so that one lease serves many files and no directory is shared
// by accident.
#pragma once

#include <cstdint>

#include "common/base/ids.h"

namespace evenfs {

enum class LeaseUnit : uint64_t {};

inline constexpr uint64_t kInodesInUnit = 256;
// Covers all the others. A mount that is alone is given this.
inline constexpr LeaseUnit kWholeVolume{UINT64_MAX};

// All snapshots are one unit, which nobody changes. Its lease only shows that the session lives.
constexpr LeaseUnit UnitOf(InodeId inode) {
  return LeaseUnit{Raw(IsFrozen(inode) ? kShelfInode : inode) / kInodesInUnit};
}
constexpr InodeId FirstInodeOf(LeaseUnit unit) { return InodeId{Raw(unit) * kInodesInUnit}; }

}  // namespace evenfs
