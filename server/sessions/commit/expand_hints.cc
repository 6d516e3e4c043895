#include "server/sessions/commit/expand_hints.h"

#include "common/base/limits.h"
#include "common/chunk/run_length.h"

namespace evenfs::server {

bool HasHints(const pb::CommitRequest& batch) { return !batch.hints().empty(); }

absl::StatusOr<std::optional<pb::CommitRequest>> ExpandHints(pb::CommitRequest batch,
                                                             ChunkIndex& index) {
  size_t allowance = kMaxHintedChunks;
  for (const pb::ChunkHint& hint : batch.hints()) {
    ASSIGN_OR_RETURN(const auto fingerprints, index.Expand(hint, allowance));
    if (!fingerprints) return std::nullopt;
    for (const Fingerprint& fingerprint : *fingerprints) {
      pb::CommitRequest::Chunk& chunk = *batch.add_chunks();
      chunk.mutable_fingerprint()->assign(fingerprint.bytes());
      SetBinding(BindingOf(hint), chunk);
    }
  }
  batch.clear_hints();

  allowance = kMaxBatchEncodedSlices;
  for (pb::CommitRequest::Inode& inode : *batch.mutable_inodes()) {
    for (pb::CommitRequest::Run& run : *inode.mutable_runs()) {
      ASSIGN_OR_RETURN(
          const auto slices,
          DecodeSliceRuns({run.codes().data(), static_cast<size_t>(run.codes_size())}, allowance));
      allowance -= slices.size();
      run.clear_codes();
      for (const auto [chunk, chunk_offset, length] : slices) {
        run.add_chunks(chunk);
        run.add_chunk_offsets(chunk_offset);
        run.add_lengths(length);
      }
    }
  }
  return batch;
}

}  // namespace evenfs::server
