#include "server/sessions/commit/batch_limits.h"

#include <sys/stat.h>

#include <climits>

#include "common/base/limits.h"
#include "common/base/units.h"
#include "common/chunk/chunker.h"
#include "common/crypto/key.h"
#include "common/text/quantities.h"
#include "server/chunks/content_plan.h"
#include "server/chunks/slices.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status CheckCopiedSlices(const Reader& reader, const pb::CommitRequest& batch) {
  uint64_t slices = 0;
  const auto count = [&](const FileSlice&) { return ++slices <= kMaxBatchCopiedSlices; };
  for (const pb::CommitRequest::Inode& inode : batch.inodes()) {
    for (const pb::CommitRequest::Range& range : inode.ranges()) {
      if (range.source() == 0) continue;
      ASSIGN_OR_RETURN(const auto source,
                       reader.Find<pb::InodeRecord>(keys::Inode(InodeId{range.source()})));
      const uint64_t from = range.source_offset();
      if (source) RETURN_IF_ERROR(VisitSlices(reader, *source, from, from + range.length(), count));
      if (slices > kMaxBatchCopiedSlices)
        return Error(Code::kInvalidArgument, "a batch may copy {} slices at most",
                     kMaxBatchCopiedSlices);
    }
  }
  return absl::OkStatus();
}

}  // namespace

bool IsPossible(const pb::Attributes& attributes) {
  constexpr std::array kTypes = {S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK};
  constexpr uint32_t kNanosInSecond = 1'000'000'000;
  return std::ranges::count(kTypes, attributes.mode() & ~ALLPERMS) == 1 &&
         attributes.size() <= kMaxFileBytes && attributes.xattrs().size() <= kMaxXattrBytes &&
         attributes.link_target().size() < PATH_MAX &&
         std::max({attributes.atime().nanos(), attributes.mtime().nanos(),
                   attributes.ctime().nanos()}) < kNanosInSecond;
}

absl::Status ValidateOffer(const pb::CommitRequest::Chunk& chunk) {
  if (chunk.fingerprint().size() != Fingerprint::kSize)
    return absl::InvalidArgumentError("a fingerprint has the wrong length");
  if (chunk.location().length() > kMaxChunkBytes ||
      chunk.location().stored_length() > kMaxChunkBytes + Key::kEncryptionOverhead) {
    return absl::InvalidArgumentError("a chunk is too large");
  }
  return absl::OkStatus();
}

absl::Status ValidateBatch(const pb::CommitRequest& batch) {
  for (const pb::CommitRequest::Chunk& chunk : batch.chunks()) {
    RETURN_IF_ERROR(ValidateOffer(chunk));
  }
  if (batch.spilled_bytes_size() > kMaxBatchSpilledPools)
    return absl::InvalidArgumentError("too many pools have spilled");
  for (const pb::CommitRequest::Inode& inode : batch.inodes()) {
    const pb::Attributes& attributes = inode.change().attributes();
    if (IsPossible(attributes)) continue;
    return Error(Code::kInvalidArgument, "inode {} has impossible attributes", attributes.inode());
  }
  return absl::OkStatus();
}

absl::Status ValidateExtents(const Reader& reader, const pb::CommitRequest& batch,
                             std::span<const ChunkTable::Chunk> chunks) {
  uint64_t written = 0;
  uint64_t copied = 0;
  for (const pb::CommitRequest::Inode& inode : batch.inodes()) {
    for (const pb::CommitRequest::Run& run : inode.runs()) {
      ASSIGN_OR_RETURN(const std::vector<FileSlice> slices, SlicesOfRun(run, chunks));
      for (const FileSlice& slice : slices) written += slice.length;
    }
    for (const pb::CommitRequest::Range& range : inode.ranges()) {
      if (range.source() != 0) copied += std::min(range.length(), kMaxBatchCopiedBytes + 1);
    }
  }
  if (written <= kMaxBatchWrittenBytes && copied <= kMaxBatchCopiedBytes)
    return CheckCopiedSlices(reader, batch);
  return Error(Code::kInvalidArgument, "a batch may write {} and copy {} at most",
               FormatSize(kMaxBatchWrittenBytes), FormatSize(kMaxBatchCopiedBytes));
}

}  // namespace evenfs::server
