#include "server/store/schema/keys.h"

#include "common/base/status.h"

namespace evenfs::server::keys {
namespace {

void Append(std::string& key, std::string_view bytes) { key += bytes; }
void Append(std::string& key, uint64_t number) {
  for (int shift = 56; shift >= 0; shift -= 8) key += static_cast<char>(number >> shift);
}

template <typename... Parts>
std::string Key(char letter, const Parts&... parts) {
  std::string key(1, letter);
  (Append(key, parts), ...);
  return key;
}

std::string WithScopeAndPool(std::string key, Scope scope, PoolId pool) {
  if (scope != Scope{} || pool != PoolId{}) Append(key, Raw(scope));
  if (pool != PoolId{}) Append(key, uint64_t{Raw(pool)});
  return key;
}

}  // namespace

std::string Inode(InodeId inode) { return Key('i', Raw(inode)); }
std::string Entry(InodeId directory, std::string_view name) {
  return Key('e', Raw(directory), name);
}
std::string Parent(InodeId inode, InodeId directory, std::string_view name) {
  return Key('p', Raw(inode), Raw(directory), name);
}
std::string ParentsOf(InodeId inode) { return Key('p', Raw(inode)); }
std::pair<InodeId, std::string> ParseParentKey(std::string_view key) {
  constexpr size_t kNameStart = 1 + 2 * sizeof(uint64_t);
  return {InodeId{LastNumber(key.substr(0, kNameStart))}, std::string(key.substr(kNameStart))};
}
std::string PagesOf(InodeId inode) { return Key('r', Raw(inode)); }
std::string Page(InodeId inode, uint64_t number) { return Key('r', Raw(inode), number); }
std::string SharedPage(std::string_view hash) { return Key('h', hash); }
std::string Fingerprint(Scope scope, PoolId pool, std::string_view fingerprint) {
  std::string key = Key('f', Raw(scope), fingerprint);
  if (pool != PoolId{}) Append(key, uint64_t{Raw(pool)});
  return key;
}
std::string ShortFingerprint(Scope scope, PoolId pool, std::string_view fingerprint) {
  return WithScopeAndPool(Key('F', fingerprint.substr(0, sizeof(uint64_t))), scope, pool);
}
std::string SketchKey(Scope scope, PoolId pool, uint32_t index_key) {
  return WithScopeAndPool(Key('H', OfNumber(index_key).substr(sizeof(index_key))), scope, pool);
}
std::string ConfinedMark(Scope scope) { return Key('C', Raw(scope)); }
std::string ChunkBlock(uint64_t block) { return Key('c', block); }
std::string ChunkReferenceCounts(uint64_t block) { return Key('u', block); }
std::string Stripe(StripeId stripe) { return Key('s', Raw(stripe)); }
std::string StripeChunks(StripeId stripe) { return Key('k', Raw(stripe)); }
std::string Node(NodeId node) { return Key('n', uint64_t{Raw(node)}); }
std::string Pool(PoolId pool) { return Key('P', uint64_t{Raw(pool)}); }
std::string QuotaRoot(InodeId directory) { return Key('d', Raw(directory)); }
std::string Snapshot(InodeId root) { return Key('S', Raw(root)); }
std::string SnapshotEnd(InodeId last) { return Key('Z', Raw(last)); }
std::string TreeBlock(std::string_view hash) { return Key('b', hash); }
std::string TreeBlockUses(std::string_view hash) { return Key('v', hash); }
std::string UnusedTreeBlock(std::string_view hash) { return Key('U', hash); }
std::string DetachedTree(InodeId root) { return Key('w', Raw(root)); }
std::string Schedule(std::string_view name) { return Key('T', name); }
std::string Policy(std::string_view path) { return Key('Y', path); }
std::string Replication(uint64_t id) { return Key('W', id); }
std::string ChunkMapBlock(uint64_t lineage, uint64_t source_block) {
  return Key('I', lineage, source_block);
}
std::string BlockByOrigin(std::string_view origin) { return Key('X', origin); }
std::string HeldBlock(uint64_t replication, std::string_view hash) {
  return Key('J', replication, hash);
}
std::string Verification(std::string_view path) { return Key('N', path); }
std::string PurgeMarksOf(uint64_t purge) { return Key('E', purge); }
std::string PurgeMarks(uint64_t purge, uint64_t chunk_block) {
  return Key('E', purge, chunk_block);
}
std::string Mount(std::string_view mount) { return Key('m', mount); }
std::string OrphansOf(std::string_view mount) { return Key('o', mount, "/"); }
std::string Orphan(std::string_view mount, InodeId inode) {
  return Key('o', mount, "/", Raw(inode));
}
std::string ConflictInodesOf(std::string_view mount) { return Key('x', mount, "/"); }
std::string ConflictInode(std::string_view mount, InodeId inode) {
  return Key('x', mount, "/", Raw(inode));
}
std::string Trash(InodeId inode) { return Key('t', Raw(inode)); }
std::string Token(std::string_view public_key) { return Key('a', public_key); }
std::string InodeRangesOf(Scope scope) { return Key('g', Raw(scope)); }
std::string InodeRange(Scope scope, uint64_t first) { return Key('g', Raw(scope), first); }
std::string Job(uint64_t request_id) { return Key('j', request_id); }
std::string Logged(uint64_t commit) { return Key('l', commit); }
std::string Request(Scope scope, std::string_view digest) { return Key('q', Raw(scope), digest); }

InodeId OwnerOf(std::string_view key) {
  return InodeId{LastNumber(key.substr(0, 1 + sizeof(uint64_t)))};
}

std::string OfNumber(uint64_t number) {
  std::string key;
  Append(key, number);
  return key;
}

uint64_t NumberIn(std::string_view item_key) {
  uint64_t number = 0;
  for (const unsigned char byte : item_key) number = number << 8 | byte;
  return number;
}

uint64_t LastNumber(std::string_view key) {
  CHECK(key.size() > sizeof(uint64_t));
  return NumberIn(key.substr(key.size() - sizeof(uint64_t)));
}

bool IsHashed(std::string_view key) {
  return !key.empty() && std::string_view("FHXfhv").find(key[0]) != std::string_view::npos;
}

bool IsBookkeeping(std::string_view key) {
  return IsLocal(key) ||
         std::string_view("CFHILNXcfgjkmnqsu").find(key[0]) != std::string_view::npos;
}

bool IsLocal(std::string_view key) {
  return key.starts_with(kAllLogged) || key == kStale || key == kLogMark || key == kLogLeft;
}

}  // namespace evenfs::server::keys
