// Each kind of id is a distinct type. Zero is never a valid id.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <type_traits>

namespace evenfs {

enum class InodeId : uint64_t {};
enum class ChunkId : uint64_t {};
enum class StripeId : uint64_t {};
enum class NodeId : uint32_t {};

inline constexpr InodeId kNoInode{0};
inline constexpr InodeId kRootInode{1};

// This bit is set in the number of every inode of a snapshot. Such inodes never change.
inline constexpr uint64_t kSnapshotBit = uint64_t{1} << 47;
constexpr bool IsInSnapshot(InodeId inode) {
  return (static_cast<uint64_t>(inode) & kSnapshotBit) != 0;
}
// Both these bits are set in the number of every inode of a shared snapshot.
inline constexpr uint64_t kSharedSnapshotBits = kSnapshotBit | uint64_t{1} << 46;
constexpr bool IsInSharedSnapshot(InodeId inode) {
  return (static_cast<uint64_t>(inode) & kSharedSnapshotBits) == kSharedSnapshotBits;
}
// The snapshot directory, which every mount shows in its root. No record is stored for it.
inline constexpr InodeId kSnapshotDirectoryInode{kSnapshotBit | 1};
inline constexpr std::string_view kSnapshotDirectoryName = ".snapshots";
// A directory in it that no listing shows, with links to the snapshots by their sources and dates.
// Of the shared snapshots' bits, the inodes in there have only the first.
inline constexpr uint64_t kByDateBits = kSnapshotBit | uint64_t{1} << 45;
inline constexpr InodeId kByDateInode{kByDateBits | 1};
inline constexpr std::string_view kByDateName = "by-date";
constexpr bool IsByDate(InodeId inode) {
  return (static_cast<uint64_t>(inode) & (kByDateBits | kSharedSnapshotBits)) == kByDateBits;
}
// Whether the inode can change when a snapshot is taken or deleted.
constexpr bool ListsSnapshots(InodeId inode) {
  return inode == kSnapshotDirectoryInode || IsByDate(inode);
}

// The scope within which a chunk is deduplicated. 0 is the whole volume. Any other value is the
// inode number of a directory, and covers the mounts that are confined to that directory.
enum class Scope : uint64_t {};
constexpr InodeId RootOf(Scope scope) {
  return scope == Scope{} ? kRootInode : InodeId{static_cast<uint64_t>(scope)};
}

// Identifies a pool, which is a group of nodes. 0 is the default pool.
enum class PoolId : uint32_t {};
// The pool in which some data must be stored, or nullopt if the data is not bound to a pool.
using PoolBinding = std::optional<PoolId>;

// Returns an id as the plain integer that messages and records hold.
template <typename Id>
  requires std::is_enum_v<Id>
constexpr std::underlying_type_t<Id> Raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

// BindingOf and SetBinding read and write the optional `pool` field of a protobuf message.
template <typename Message>
PoolBinding BindingOf(const Message& message) {
  return message.has_pool() ? PoolBinding(PoolId{message.pool()}) : std::nullopt;
}
template <typename Message>
void SetBinding(PoolBinding binding, Message& message) {
  binding ? message.set_pool(Raw(*binding)) : message.clear_pool();
}

// Inode, chunk and stripe ids start afresh in each epoch, with the epoch in their top 16 bits.
constexpr uint64_t FirstIdOf(uint32_t epoch) { return uint64_t{epoch} << 48; }
constexpr uint32_t EpochOf(StripeId stripe) { return static_cast<uint32_t>(Raw(stripe) >> 48); }

// This bit is set in the ids of the metadata backup's stripes, so that they never share a
// StripeGroup with stripes of file data.
inline constexpr uint64_t kBackupStripeBit = uint64_t{1} << 47;
// Returns a number that increases in the order in which stripe ids were allocated.
constexpr uint64_t SerialOf(StripeId stripe) { return Raw(stripe) & ~kBackupStripeBit; }

// A range of 4,096 consecutive stripe ids, whose stripes were written at about the same time. A
// node keeps the shards of a group in one directory.
enum class StripeGroup : uint64_t {};
constexpr StripeGroup GroupOf(StripeId stripe) { return StripeGroup{Raw(stripe) >> 12}; }
constexpr StripeId FirstStripeOf(StripeGroup group) { return StripeId{Raw(group) << 12}; }

// Returns 128 random bits in hexadecimal, for use as the id of a volume, a disk or a mount.
std::string RandomIdentity();
uint64_t RandomNumber();

}  // namespace evenfs
