#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

namespace evenfs {

// A summary of a chunk's content, most of which similar chunks are likely to share. 0 means that
// the chunk has none.
//
// About one position in 128 is sampled, chosen by the bytes that are there, and the 32 bytes at
// each are hashed. The sketch keeps five minima of those hashes. Two chunks have the same minimum
// with a probability that is equal to the share of their samples that they have in common. The high
// 32 bits come from one minimum, and are the key of the server's index. Each of the low four bytes
// comes from another, or is 0 if there was no sample for it.
//
// Sketches are stored, so a change to how they are computed would keep new chunks from finding
// their bases among older ones. A test therefore fixes them.
enum class Sketch : uint64_t {};

// A delta for a shorter chunk would save little more than the cost of indexing its sketch.
inline constexpr size_t kMinSketchedBytes = 1024;

// If `conceal` is given, each minimum is passed through it, so that nobody who lacks that function
// can test a sketch against known content. Thread-safe.
Sketch SketchOf(std::string_view content, const std::function<uint64_t(uint64_t)>& conceal = {});

constexpr uint32_t IndexKeyOf(Sketch sketch) {
  return static_cast<uint32_t>(static_cast<uint64_t>(sketch) >> 32);
}

// Returns a score from 0 to 6. An equal index key counts 2, and each other equal minimum 1.
int Resemblance(Sketch a, Sketch b);

}  // namespace evenfs
