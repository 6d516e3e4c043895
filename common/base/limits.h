// Limits that a mount stays within and that the server enforces.
#pragma once

#include "common/base/units.h"

namespace evenfs {

inline constexpr uint64_t kMaxFileBytes = uint64_t{1} << 50;
// Limits the extended attributes of one inode, since they are sent with every change of the inode.
// The largest value that Linux allows still fits.
inline constexpr size_t kMaxXattrBytes = 128 * kKiB;

// Limits on one batch. A mount starts the next batch well before it reaches any of them.
inline constexpr uint64_t kMaxBatchWrittenBytes = kGiB;
inline constexpr uint64_t kMaxBatchCopiedBytes = 16 * kGiB;
inline constexpr uint64_t kMaxBatchCopiedSlices = 1 << 24;
inline constexpr uint64_t kMaxBatchEncodedSlices = 1 << 21;
inline constexpr int kMaxBatchGroups = 1 << 17;
inline constexpr int kMaxBatchSpilledPools = 64;

// One call of copy_file_range copies at most this many bytes.
inline constexpr uint64_t kMaxCopyBytes = 128 * kMiB;
// A copy is counted against its batch as at least one slice for every this many bytes.
inline constexpr uint64_t kMaxBytesInCopiedSlice = 16 * kKiB;

// Limits each of three lists in a renewal: the lease requests, the traffic by node, and the reads.
inline constexpr int kMaxRenewalItems = 4096;
// Limits the list of inodes in one call to the server.
inline constexpr int kMaxInodesInCall = 4096;

// Limits the list of chunks in a call that asks about them, and in one that asks for their files.
inline constexpr size_t kMaxChunksInCall = 65'536;
inline constexpr size_t kMaxAffectedChunks = 1 << 20;
// A sample of `evenfs verify` is given in this many parts.
inline constexpr uint32_t kWholeSample = 1'000'000;

// How many sources one run of `evenfs backup` may have.
inline constexpr size_t kMaxBackupSources = 1000;

}  // namespace evenfs
