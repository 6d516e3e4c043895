#include "fuse/write/batch_changes.h"

#include "common/chunk/shorthand.h"

namespace evenfs::fuse {
namespace {

void DescribeInode(const InodeDelta& delta, pb::CommitRequest::Inode& inode) {
  for (const Extent& extent : delta.extents.Within({0, delta.inode.size})) {
    if (extent.kind == Extent::Kind::kJournal) continue;
    pb::CommitRequest::Range& range = *inode.add_ranges();
    range.set_offset(extent.range.begin);
    range.set_length(extent.range.size());
    range.set_source(Raw(extent.source));
    range.set_source_offset(extent.position);
  }
  pb::InodeChange& change = *inode.mutable_change();
  delta.inode.CopyTo(*change.mutable_attributes());
  change.set_created(delta.created);
  change.set_deleted(delta.deleted);
  if (delta.base_generation) change.mutable_content()->set_base_generation(*delta.base_generation);
  if (delta.truncate_to) change.mutable_content()->set_truncate_to(*delta.truncate_to);
}

pb::CommitRequest::Run DescribeRun(const CutBatch& cut, const CutBatch::Run& run,
                                   std::span<const uint32_t> index_of, uint32_t listed) {
  const auto is_whole = [&](const CutBatch::Slice& slice) {
    return slice.length == cut.chunks[slice.chunk].length;
  };
  const auto is_listed = [&](const CutBatch::Slice& slice) {
    return index_of[slice.chunk] < listed;
  };
  pb::CommitRequest::Run described;
  described.set_offset(run.offset);
  if (!std::ranges::all_of(run.slices, is_listed)) {
    std::vector<RunSlice> slices;
    slices.reserve(run.slices.size());
    for (const CutBatch::Slice& slice : run.slices)
      slices.push_back(
          {index_of[slice.chunk], slice.chunk_offset, is_whole(slice) ? 0 : slice.length});
    for (const uint64_t code : AbridgeSlices(slices)) described.add_codes(code);
    return described;
  }
  const bool whole = std::ranges::all_of(run.slices, is_whole);
  for (const CutBatch::Slice& slice : run.slices) {
    described.add_chunks(index_of[slice.chunk]);
    if (whole) continue;
    described.add_chunk_offsets(slice.chunk_offset);
    described.add_lengths(slice.length);
  }
  return described;
}

}  // namespace

void DescribeChanges(const CutBatch& cut, std::span<const uint32_t> index_of,
                     pb::CommitRequest& request) {
  auto file = cut.files.begin();
  for (const auto& [id, delta] : cut.batch->changes.inodes()) {
    if (delta.created && delta.deleted) continue;
    pb::CommitRequest::Inode& inode = *request.add_inodes();
    DescribeInode(delta, inode);
    if (file == cut.files.end() || file->delta != &delta) continue;
    for (const ByteRange zeros : file->zeros) {
      pb::CommitRequest::Range& hole = *inode.add_ranges();
      hole.set_offset(zeros.begin);
      hole.set_length(zeros.size());
    }
    for (const CutBatch::Run& run : (file++)->runs)
      *inode.add_runs() = DescribeRun(cut, run, index_of, request.chunks_size());
  }
  for (const auto& [key, delta] : cut.batch->changes.entries()) {
    if (delta.before == delta.after) continue;
    pb::EntryChange& entry = *request.add_entries();
    entry.set_directory(Raw(key.first));
    entry.set_name(key.second);
    entry.set_old_inode(Raw(delta.before));
    entry.set_new_inode(Raw(delta.after));
  }
}

}  // namespace evenfs::fuse
