// Ids are distinct types. Zero is never a valid one.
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

// Set in the numbers of the inodes of snapshots, which never change.
inline constexpr uint64_t kFrozenBit = uint64_t{1} << 47;
constexpr bool IsFrozen(InodeId inode) { return (static_cast<uint64_t>(inode) & kFrozenBit) != 0; }
// The directory of snapshots, which every mount shows in its root. It has no record of its own.
inline constexpr InodeId kShelfInode{kFrozenBit | 1};
inline constexpr std::string_view kShelfName = ".snapshots";

// Where a chunk is deduplicated: in the whole volume, which is 0, or among the mounts that are
// confined to the directory with that inode number.
enum class Scope : uint64_t {};
constexpr InodeId RootOf(Scope scope) {
  return scope == Scope{} ? kRootInode : InodeId{static_cast<uint64_t>(scope)};
}

// A group of nodes. 0 is the default one.
enum class PoolId : uint32_t {};
// The pool that some data must go to, if any.
using Binding = std::optional<PoolId>;

// The number that stands for an id in messages and records.
template <typename Id>
  requires std::is_enum_v<Id>
constexpr std::underlying_type_t<Id> Raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

// For messages with an optional `pool`.
template <typename Message>
Binding BindingOf(const Message& message) {
  return message.has_pool() ? Binding(PoolId{message.pool()}) : std::nullopt;
}
template <typename Message>
void SetBinding(Binding binding, Message& message) {
  binding ? message.set_pool(Raw(*binding)) : message.clear_pool();
}

// Inode, chunk and stripe ids start afresh in each epoch.
constexpr uint64_t FirstIdOf(uint32_t epoch) { return uint64_t{epoch} << 48; }
constexpr uint32_t EpochOf(StripeId stripe) { return static_cast<uint32_t>(Raw(stripe) >> 48); }

// Set in the ids of the metadata copy's stripes, which thus lie in groups of their own.
inline constexpr uint64_t kCopyStripeBit = uint64_t{1} << 47;
// Rises in the order in which the ids were given out.
constexpr uint64_t SerialOf(StripeId stripe) { return Raw(stripe) & ~kCopyStripeBit; }

// 4,096 stripes that were written at about one time. A node keeps their shards in one directory.
enum class StripeGroup : uint64_t {};
constexpr StripeGroup GroupOf(StripeId stripe) { return StripeGroup{Raw(stripe) >> 12}; }
constexpr StripeId FirstStripeOf(StripeGroup group) { return StripeId{Raw(group) << 12}; }

// 128 random bits in hexadecimal: the name of a volume, a disk or a mount.
std::string RandomIdentity();
uint64_t RandomNumber();

}  // namespace evenfs
