#include "client/edit/inode_allocator.h"

namespace evenfs::client {
namespace {

constexpr uint64_t kUnitsLeasedAhead = 64;

}  // namespace

absl::StatusOr<InodeId> InodeAllocator::Allocate(bool directory, const TreeView& view,
                                                 const Deadline& deadline) {
  if (directory) {
    ASSIGN_OR_RETURN(const uint64_t start, TakeUnit(view, deadline));
    return InodeId{start};
  }
  // Start a new unit if this one is full, or if its lease has gone to another mount.
  if (next_file_ % kInodesInUnit == 0 || !view.HasLease(InodeId{next_file_})) {
    ASSIGN_OR_RETURN(next_file_, TakeUnit(view, deadline));
  }
  return InodeId{next_file_++};
}

absl::StatusOr<uint64_t> InodeAllocator::TakeUnit(const TreeView& view, const Deadline& deadline) {
  if (next_unit_start_ == reserved_end_) {
    ASSIGN_OR_RETURN(const auto range, server_.CallWithRetry(pb::ReserveInodesRequest(), deadline));
    next_unit_start_ = range.first();
    reserved_end_ = range.first() + range.count();
  }
  if (view.HasLease(InodeId{next_unit_start_})) {
    return std::exchange(next_unit_start_, next_unit_start_ + kInodesInUnit);
  }
  const uint64_t end =
      std::min(reserved_end_, next_unit_start_ + kUnitsLeasedAhead * kInodesInUnit);
  absl::Status lacking;
  for (uint64_t start = next_unit_start_; start < end; start += kInodesInUnit) {
    lacking = view.RequestLease(InodeId{start});
  }
  return lacking;
}

}  // namespace evenfs::client
