// A lease unit is a range of consecutive inode numbers. A lease covers some or all of the inodes of
// one unit. A mount gives each directory a unit of its own, and fills other units with files, so
// that one lease serves many files and no directory is shared by accident.
#pragma once

#include <bitset>
#include <cstdint>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "common/base/ids.h"

namespace evenfs {

enum class LeaseUnit : uint64_t {};

inline constexpr uint64_t kInodesInUnit = 256;
// A special unit that covers all the others. It is leased to a mount that is the volume's only one.
inline constexpr LeaseUnit kWholeVolume{UINT64_MAX};

constexpr LeaseUnit UnitOf(InodeId inode) { return LeaseUnit{Raw(inode) / kInodesInUnit}; }
constexpr InodeId FirstInodeOf(LeaseUnit unit) { return InodeId{Raw(unit) * kInodesInUnit}; }

// A subset of the inodes of one unit.
using InodeMask = std::bitset<kInodesInUnit>;

inline InodeMask AllInodes() { return InodeMask().set(); }
inline InodeMask MaskOf(InodeId inode) { return InodeMask().set(Raw(inode) % kInodesInUnit); }

// These convert a mask to and from the `inodes` field of a pb::Lease. The empty string stands for
// all the inodes of the unit.
std::string EncodeMask(const InodeMask& mask);
InodeMask DecodeMask(std::string_view bytes);

// Which inodes of one unit a mount may read and write. `write` is always a subset of `read`.
struct Rights {
  static Rights To(const InodeMask& inodes, bool exclusive) {
    return {inodes, exclusive ? inodes : InodeMask()};
  }

  bool empty() const { return read.none(); }
  bool Covers(const Rights& other) const {
    return (other.read & ~read).none() && (other.write & ~write).none();
  }
  // Returns true if one mount cannot hold these rights while another mount holds `other`.
  bool Clashes(const Rights& other) const {
    return (write & other.read).any() || (read & other.write).any();
  }
  void Add(const Rights& other) {
    read |= other.read;
    write |= other.write;
  }
  bool operator==(const Rights&) const = default;

  InodeMask read;
  InodeMask write;
};

using Leases = absl::flat_hash_map<LeaseUnit, Rights>;

inline void AddInode(InodeId inode, bool exclusive, Leases& leases) {
  leases[UnitOf(inode)].Add(Rights::To(MaskOf(inode), exclusive));
}

// The templates below convert between Rights and a pb::Lease, or a repeated field of pb::Lease.

template <typename Lease>
Rights RightsOf(const Lease& lease) {
  if (LeaseUnit{lease.unit()} == kWholeVolume) return Rights::To(AllInodes(), true);
  return Rights::To(DecodeMask(lease.inodes()), lease.exclusive());
}

template <typename List>
Leases ReadLeases(const List& list) {
  Leases leases;
  for (const auto& lease : list) leases[LeaseUnit{lease.unit()}].Add(RightsOf(lease));
  return leases;
}

template <typename List>
void ListLease(LeaseUnit unit, const Rights& rights, List& list, uint64_t changed_at = 0) {
  for (const bool exclusive : {true, false}) {
    const InodeMask inodes = exclusive ? rights.write : rights.read & ~rights.write;
    if (inodes.none()) continue;
    auto& lease = *list.Add();
    lease.set_unit(Raw(unit));
    lease.set_exclusive(exclusive);
    lease.set_inodes(EncodeMask(inodes));
    lease.set_changed_at(changed_at);
  }
}

}  // namespace evenfs
