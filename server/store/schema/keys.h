// The keys of the metadata store: a letter, then big-endian numbers, so that they sort by those.
// docs/format.md lists their values.
#pragma once

#include <string>
#include <string_view>

#include "common/base/ids.h"

namespace evenfs::server::keys {

inline constexpr std::string_view kVolume = "V";
inline constexpr std::string_view kLedger = "L";
inline constexpr std::string_view kAuthority = "A";
inline constexpr std::string_view kKeyring = "K";
inline constexpr std::string_view kAllTokens = "a";
inline constexpr std::string_view kAllInodes = "i";
inline constexpr std::string_view kAllEntries = "e";
inline constexpr std::string_view kAllParents = "p";
inline constexpr std::string_view kAllPages = "r";
inline constexpr std::string_view kAllSharedPages = "h";
inline constexpr std::string_view kAllChunkBlocks = "c";
inline constexpr std::string_view kAllStripes = "s";
inline constexpr std::string_view kAllNodes = "n";
inline constexpr std::string_view kAllPools = "P";
inline constexpr std::string_view kAllRealms = "d";
inline constexpr std::string_view kAllSnapshots = "S";
inline constexpr std::string_view kAllLooseTrees = "w";
inline constexpr std::string_view kAllSchedules = "T";
inline constexpr std::string_view kAllTrash = "t";
inline constexpr std::string_view kAllJobs = "j";
inline constexpr std::string_view kAllLogged = "l";
inline constexpr std::string_view kStale = "B";
// Its value on a salvaged volume, which a program that knows nothing of those must not change.
inline constexpr std::string_view kStaleForSalvage =
    "it was salvaged, and only a later evenfs can confirm that";
inline constexpr std::string_view kLogMark = "R";
inline constexpr std::string_view kLogLeft = "Q";

std::string Inode(InodeId inode);
// With an empty name, what all the directory's entries start with.
std::string Entry(InodeId directory, std::string_view name = "");
std::string Parent(InodeId inode, InodeId directory, std::string_view name);
std::string ParentsOf(InodeId inode);
// The directory and the name in a parent key.
std::pair<InodeId, std::string> PlaceOfParent(std::string_view key);
std::string PagesOf(InodeId inode);
std::string Page(InodeId inode, uint64_t number);
std::string SharedPage(std::string_view hash);
std::string Fingerprint(Scope scope, PoolId pool, std::string_view fingerprint);
std::string ChunkBlock(uint64_t block);
std::string ChunkUses(uint64_t block);
std::string Stripe(StripeId stripe);
std::string StripeChunks(StripeId stripe);
std::string Node(NodeId node);
std::string Pool(PoolId pool);
std::string Realm(InodeId directory);
std::string Snapshot(InodeId root);
// A tree that is being built or taken down, and has no name meanwhile.
std::string LooseTree(InodeId root);
std::string Schedule(std::string_view name);
std::string Mount(std::string_view mount);
std::string OrphansOf(std::string_view mount);
std::string Orphan(std::string_view mount, InodeId inode);
std::string TwinsOf(std::string_view mount);
std::string Twin(std::string_view mount, InodeId inode);
std::string Trash(InodeId inode);
std::string Token(std::string_view public_key);
std::string InodeRangesOf(Scope scope);
std::string InodeRange(Scope scope, uint64_t first);
std::string Job(uint64_t ticket);
std::string Logged(uint64_t commit);

// The file of a page's key, or the directory of an entry's.
InodeId OwnerOf(std::string_view key);

// The number that a page, block, range, orphan or trash key ends with.
uint64_t LastNumber(std::string_view key);

// Whether the key is a hash. These arrive in no order, and so are kept apart from the rest.
bool IsHashed(std::string_view key);

// Whether the key is only about where data lies, or who is connected. A recovery that lacks the
// latest changes to such keys has lost nothing that anyone had stored.
bool IsBookkeeping(std::string_view key);

// Whether the key is about this store, and not the volume. These are left out of the metadata copy.
bool IsLocal(std::string_view key);

}  // namespace evenfs::server::keys
