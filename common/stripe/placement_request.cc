#include "common/stripe/placement_request.h"

#include "common/chunk/page.h"

namespace evenfs {

void PlacementRequest::BeginFile(InodeId file, uint64_t directory, uint64_t size) {
  EndPiece();
  if (!uses_groups_) return;
  const bool is_large = size > kPageBytes;
  if (is_large || large_file_ != kNoInode || directory != directory_ || run_bytes_ >= kStepBytes)
    EndGroup();
  large_file_ = is_large ? file : kNoInode;
  directory_ = directory;
  run_bytes_ += size;
}

void PlacementRequest::MoveTo(uint64_t offset) {
  if (large_file_ == kNoInode) return;
  if (std::exchange(step_, offset / kStepBytes) != offset / kStepBytes) EndPiece();
  if (group_.inode() != 0 && group_.window() == offset / kWindowBytes) return;
  EndGroup();
  group_.set_inode(Raw(large_file_));
  group_.set_window(offset / kWindowBytes);
  group_.set_offset(offset);
}

void PlacementRequest::AddNew(uint64_t offset, uint32_t index) {
  MoveTo(offset);
  if (in_piece_.emplace(true, index).second) piece_.add_chunks(index);
}

void PlacementRequest::AddOld(uint64_t offset, uint64_t id, NodeId node, uint32_t stored_bytes) {
  MoveTo(offset);
  if (!in_piece_.emplace(false, id).second) return;
  (*piece_.mutable_old_bytes_by_node())[Raw(node)] += stored_bytes;
  if (uses_groups_ && in_group_.insert(id).second)
    (*group_.mutable_old_bytes_by_node())[Raw(node)] += stored_bytes;
}

void PlacementRequest::EndPiece() {
  if (!piece_.chunks().empty()) {
    *request_.add_files() = std::move(piece_);
    group_.set_files(group_.files() + 1);
  }
  piece_.Clear();
  in_piece_.clear();
}

void PlacementRequest::EndGroup() {
  EndPiece();
  // Keep a window even if it has no new chunks, because it may continue in the next batch.
  if (uses_groups_ && (group_.files() > 0 || group_.inode() != 0))
    *request_.add_groups() = std::move(group_);
  group_.Clear();
  in_group_.clear();
  run_bytes_ = 0;
}

}  // namespace evenfs
