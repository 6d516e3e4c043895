// Run-length encodings of the long lists in a commit. They keep a commit small when the volume
// already has the data of its files.
#pragma once

#include <span>
#include <vector>

#include "common/base/ids.h"
#include "common/base/status.h"
#include "proto/mount.pb.h"

namespace evenfs {

pb::IdRuns EncodeIdRuns(std::span<const ChunkId> ids);
// Fails with InvalidArgument if `runs` is malformed or holds more than `limit` ids.
absl::StatusOr<std::vector<ChunkId>> DecodeIdRuns(const pb::IdRuns& runs, size_t limit);

struct RunSlice {
  uint32_t chunk = 0;
  uint32_t chunk_offset = 0;
  uint32_t length = 0;  // 0 means the whole chunk.

  bool operator==(const RunSlice&) const = default;
};

// Encodes `slices` as a list of codes. The low two bits of a code say what its other bits hold:
//   0  A count of whole chunks, numbered consecutively after the highest chunk so far.
//   1  The length of a partial slice that starts where the previous partial slice ended.
//   2  The number of one whole chunk.
//   3  The number of a chunk. The next two codes are the offset and length of a slice of it.
// A plain file thus takes a few bytes in all, and a tarball three for each member.
std::vector<uint64_t> EncodeSliceRuns(std::span<const RunSlice> slices);
// Fails with InvalidArgument if `codes` is truncated, or expands to more than `limit` slices.
absl::StatusOr<std::vector<RunSlice>> DecodeSliceRuns(std::span<const uint64_t> codes,
                                                      size_t limit);

}  // namespace evenfs
