#include "client/write/batch_changes.h"

#include "common/chunk/run_length.h"

namespace evenfs::client {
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
  change.set_after_merge(delta.after_merge);
  change.set_only_entries(delta.only_entries);
  if (delta.base_generation) change.mutable_content()->set_base_generation(*delta.base_generation);
  if (delta.truncate_to) change.mutable_content()->set_truncate_to(*delta.truncate_to);
}

pb::CommitRequest::Run DescribeRun(const ChunkedBatch& chunked, const ChunkedBatch::Run& run,
                                   std::span<const uint32_t> index_of, uint32_t listed) {
  const auto is_whole = [&](const ChunkedBatch::Slice& slice) {
    return slice.length == chunked.chunks[slice.chunk].length;
  };
  const auto is_listed = [&](const ChunkedBatch::Slice& slice) {
    return index_of[slice.chunk] < listed;
  };
  pb::CommitRequest::Run described;
  described.set_offset(run.offset);
  if (!std::ranges::all_of(run.slices, is_listed)) {
    std::vector<RunSlice> slices;
    slices.reserve(run.slices.size());
    for (const ChunkedBatch::Slice& slice : run.slices)
      slices.push_back(
          {index_of[slice.chunk], slice.chunk_offset, is_whole(slice) ? 0 : slice.length});
    for (const uint64_t code : EncodeSliceRuns(slices)) described.add_codes(code);
    return described;
  }
  const bool whole = std::ranges::all_of(run.slices, is_whole);
  for (const ChunkedBatch::Slice& slice : run.slices) {
    described.add_chunks(index_of[slice.chunk]);
    if (whole) continue;
    described.add_chunk_offsets(slice.chunk_offset);
    described.add_lengths(slice.length);
  }
  return described;
}

}  // namespace

void DescribeChanges(const ChunkedBatch& chunked, std::span<const uint32_t> index_of,
                     pb::CommitRequest& request) {
  auto file = chunked.files.begin();
  for (const auto& [id, delta] : chunked.batch->changes.inodes()) {
    if (delta.created && delta.deleted) continue;
    pb::CommitRequest::Inode& inode = *request.add_inodes();
    DescribeInode(delta, inode);
    if (file == chunked.files.end() || file->delta != &delta) continue;
    for (const ByteRange zeros : file->zeros) {
      pb::CommitRequest::Range& hole = *inode.add_ranges();
      hole.set_offset(zeros.begin);
      hole.set_length(zeros.size());
    }
    for (const ChunkedBatch::Run& run : (file++)->runs)
      *inode.add_runs() = DescribeRun(chunked, run, index_of, request.chunks_size());
  }
  for (const auto& [key, delta] : chunked.batch->changes.entries()) {
    if (delta.before == delta.after) continue;
    pb::EntryChange& entry = *request.add_entries();
    entry.set_directory(Raw(key.first));
    entry.set_name(key.second);
    entry.set_old_inode(Raw(delta.before));
    entry.set_new_inode(Raw(delta.after));
  }
}

}  // namespace evenfs::client
