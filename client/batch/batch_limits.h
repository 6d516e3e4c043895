// The sizes at which a client seals a batch, and the proof that such a batch stays within the
// limits that the server enforces (common/base/limits.h).
#pragma once

#include <cstddef>
#include <cstdint>

#include "common/base/limits.h"
#include "common/base/units.h"
#include "common/chunk/tar_header.h"

namespace evenfs::client {

// A batch is sealed as soon as it reaches any one of these sizes.
inline constexpr uint64_t kBatchBytes = 64 * kMiB;
inline constexpr uint64_t kBatchChunks = 32'768;  // Chunks of the volume's average size.
inline constexpr size_t kBatchRecords = 32'768;   // Changed inodes plus changed entries.
inline constexpr size_t kBatchSlices = 262'144;
inline constexpr size_t kBatchAttributeBytes = 4 * kMiB;  // Xattrs and symlink targets.

// The largest amount of file data in one edit.
inline constexpr uint64_t kMaxWriteBytes = 8 * kMiB;

// The edit that reaches a limit still belongs to the batch. No edit is as large as a batch, so
// twice each limit is a safe upper bound.
static_assert(kMaxWriteBytes <= kBatchBytes && 2 * kBatchBytes <= kMaxBatchWrittenBytes);
static_assert(2 * kBatchRecords + kBatchChunks <= kMaxBatchGroups);
// A tarball of empty members makes a slice for each block, and a chunk may be split in two slices.
static_assert(2 * kBatchSlices + 4 * kBatchBytes / kTarBlockBytes <= kMaxBatchEncodedSlices);

// CopyRange counts at least one slice for every kMaxBytesInCopiedSlice that it copies. The source
// may really have a slice for each tar block.
inline constexpr uint64_t kBatchCopiedBytes = kBatchSlices * kMaxBytesInCopiedSlice + kMaxCopyBytes;
static_assert(kBatchCopiedBytes <= kMaxBatchCopiedBytes);
static_assert(kBatchCopiedBytes / kTarBlockBytes <= kMaxBatchCopiedSlices);

}  // namespace evenfs::client
