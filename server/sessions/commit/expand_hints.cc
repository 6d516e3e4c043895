#include "server/commit/longhand.h"

#include "common/chunk/shorthand.h"

namespace evenfs::server {
namespace {

constexpr size_t kMostAbridgedSlices = 1 << 21;

}  // namespace

bool HasShorthand(const pb::CommitRequest& batch) { return !batch.references().empty(); }

absl::StatusOr<std::optional<pb::CommitRequest>> InLonghand(pb::CommitRequest batch,
                                                            ChunkIndex& index) {
  size_t allowance = kMostReferenced;
  for (const pb::Reference& reference : batch.references()) {
    ASSIGN_OR_RETURN(const auto fingerprints, index.Expand(reference, allowance));
    if (!fingerprints) return std::nullopt;
    for (const Fingerprint& fingerprint : *fingerprints) {
      pb::CommitRequest::Chunk& chunk = *batch.add_chunks();
      chunk.mutable_fingerprint()->assign(fingerprint.bytes());
      SetBinding(BindingOf(reference), chunk);
    }
  }
  batch.clear_references();

  allowance = kMostAbridgedSlices;
  for (pb::CommitRequest::Inode& inode : *batch.mutable_inodes()) {
    for (pb::CommitRequest::Run& run : *inode.mutable_runs()) {
      ASSIGN_OR_RETURN(
          const auto slices,
          ExpandSlices({run.codes().data(), static_cast<size_t>(run.codes_size())}, allowance));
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
