// The keys of the metadata store. Each is a letter followed by big-endian numbers, so that keys
// sort numerically. docs/development/format.md describes their values.
#pragma once

#include <string>
#include <string_view>

#include "common/base/ids.h"

namespace evenfs::server::keys {

inline constexpr std::string_view kVolume = "V";
inline constexpr std::string_view kVolumeCounters = "L";
inline constexpr std::string_view kAuthority = "A";
inline constexpr std::string_view kKeyring = "K";
inline constexpr std::string_view kAllTokens = "a";
inline constexpr std::string_view kAllInodes = "i";
inline constexpr std::string_view kAllEntries = "e";
inline constexpr std::string_view kAllParents = "p";
inline constexpr std::string_view kAllPages = "r";
inline constexpr std::string_view kAllSharedPages = "h";
inline constexpr std::string_view kAllChunkBlocks = "c";
inline constexpr std::string_view kAllLongFingerprints = "f";
inline constexpr std::string_view kAllConfinedMarks = "C";
inline constexpr std::string_view kAllStripes = "s";
inline constexpr std::string_view kAllStripeChunks = "k";
inline constexpr std::string_view kAllNodes = "n";
inline constexpr std::string_view kAllPools = "P";
inline constexpr std::string_view kAllQuotaRoots = "d";
inline constexpr std::string_view kAllSnapshots = "S";
inline constexpr std::string_view kAllSnapshotEnds = "Z";
inline constexpr std::string_view kAllTreeBlocks = "b";
inline constexpr std::string_view kAllTreeBlockUses = "v";
inline constexpr std::string_view kAllUnusedTreeBlocks = "U";
inline constexpr std::string_view kAllDetachedTrees = "w";
inline constexpr std::string_view kAllSchedules = "T";
inline constexpr std::string_view kAllPolicies = "Y";
inline constexpr std::string_view kAllPurgeMarks = "E";
inline constexpr std::string_view kAllReplications = "W";
inline constexpr std::string_view kAllChunkMapBlocks = "I";
inline constexpr std::string_view kAllHeldBlocks = "J";
inline constexpr std::string_view kAllVerifications = "N";
inline constexpr std::string_view kAllTrash = "t";
inline constexpr std::string_view kAllJobs = "j";
inline constexpr std::string_view kAllLogged = "l";
inline constexpr std::string_view kStale = "B";
// The value of kStale on a salvaged volume. It keeps a program that does not know about salvage
// from changing the volume.
inline constexpr std::string_view kStaleForSalvage =
    "it was salvaged, and only a later evenfs can confirm that";
inline constexpr std::string_view kLogMark = "R";
inline constexpr std::string_view kLogLeft = "Q";

std::string Inode(InodeId inode);
// With an empty name, returns the prefix of all the directory's entries.
std::string Entry(InodeId directory, std::string_view name = "");
std::string Parent(InodeId inode, InodeId directory, std::string_view name);
std::string ParentsOf(InodeId inode);
// The directory and the name in a parent key.
std::pair<InodeId, std::string> ParseParentKey(std::string_view key);
std::string PagesOf(InodeId inode);
std::string Page(InodeId inode, uint64_t number);
std::string SharedPage(std::string_view hash);
std::string Fingerprint(Scope scope, PoolId pool, std::string_view fingerprint);
// Has only the first 8 bytes of the fingerprint.
std::string ShortFingerprint(Scope scope, PoolId pool, std::string_view fingerprint);
std::string SketchKey(Scope scope, PoolId pool, uint32_t index_key);
std::string ConfinedMark(Scope scope);
std::string ChunkBlock(uint64_t block);
std::string ChunkReferenceCounts(uint64_t block);
std::string Stripe(StripeId stripe);
std::string StripeChunks(StripeId stripe);
std::string Node(NodeId node);
std::string Pool(PoolId pool);
std::string QuotaRoot(InodeId directory);
std::string Snapshot(InodeId root);
// Leads from the last inode number of a shared snapshot to its root.
std::string SnapshotEnd(InodeId last);
std::string TreeBlock(std::string_view hash);
std::string TreeBlockUses(std::string_view hash);
std::string UnusedTreeBlock(std::string_view hash);
// Marks a tree that no entry leads to, because it is being built or deleted.
std::string DetachedTree(InodeId root);
std::string Schedule(std::string_view name);
std::string Policy(std::string_view path);
std::string Replication(uint64_t id);
std::string ChunkMapBlock(uint64_t lineage, uint64_t source_block);
// Leads from a TreeBlock's origin to its hash.
std::string BlockByOrigin(std::string_view origin);
// With an empty hash, returns the prefix of all the blocks that the replication holds.
std::string HeldBlock(uint64_t replication, std::string_view hash = "");
std::string Verification(std::string_view path);
std::string PurgeMarksOf(uint64_t purge);
std::string PurgeMarks(uint64_t purge, uint64_t chunk_block);
std::string Mount(std::string_view mount);
std::string OrphansOf(std::string_view mount);
std::string Orphan(std::string_view mount, InodeId inode);
std::string ConflictInodesOf(std::string_view mount);
std::string ConflictInode(std::string_view mount, InodeId inode);
std::string Trash(InodeId inode);
std::string Token(std::string_view public_key);
std::string InodeRangesOf(Scope scope);
std::string InodeRange(Scope scope, uint64_t first);
std::string Job(uint64_t request_id);
std::string Logged(uint64_t commit);
// With an empty digest, the prefix of all the requests of the scope.
std::string Request(Scope scope, std::string_view digest = "");

// A number as the key of a tree item, and the reverse.
std::string OfNumber(uint64_t number);
uint64_t NumberIn(std::string_view item_key);

// Returns the file that a page key belongs to, or the directory that an entry key belongs to.
InodeId OwnerOf(std::string_view key);

// The number that a page, block, range, orphan or trash key ends with.
uint64_t LastNumber(std::string_view key);

// Whether the key contains a hash. Such keys are written in random order, so they have a column
// family of their own.
bool IsHashed(std::string_view key);

// Whether the key only records where data lies or who is connected. A recovery that lacks the
// latest changes to such keys has lost no user data.
bool IsBookkeeping(std::string_view key);

// Whether the key describes this store rather than the volume. Such keys are left out of the
// metadata backup.
bool IsLocal(std::string_view key);

}  // namespace evenfs::server::keys
