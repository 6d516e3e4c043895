// Ids are distinct types. Zero is never a valid one.
#pragma once

#include <cstdint>
#include <string>
#include <type_traits>

namespace evenfs {

enum class InodeId : uint64_t {};
enum class ChunkId : uint64_t {};
enum class StripeId : uint64_t {};
enum class NodeId : uint32_t {};

inline constexpr InodeId kNoInode{0};
inline constexpr InodeId kRootInode{1};

// The number that stands for an id in messages and records.
template <typename Id>
  requires std::is_enum_v<Id>
constexpr std::underlying_type_t<Id> Raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

// 128 random bits in hexadecimal: the name of a volume, a disk or a mount.
std::string RandomIdentity();
uint64_t RandomNumber();

}  // namespace evenfs
