// What placement is asked to place. Nodes and chunks are named by their positions in lists.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace evenfs::placement {

struct Node {
  double cost = 1;  // The time to read a byte from it, in any unit.
  uint32_t domain = 0;
  uint64_t stored_bytes = 0;
  uint64_t free_bytes = uint64_t{1} << 50;
  // For the ring. Neither may depend on the other nodes, or on how full this one is.
  uint64_t key = 0;
  double weight = 1;
};

// By node, the bytes that something has there.
using Load = std::vector<std::pair<uint32_t, uint64_t>>;

// A file, or as much of a large one as is asked for at once.
struct File {
  std::vector<uint32_t> chunks;  // Its distinct new chunks, in file order.
  Load old_load;
};

// The next files of a batch, which a restore has on their way at one time.
struct Group {
  uint32_t files = 0;
  Load old_load;  // With that of neighbours that have no new chunks.
};

// Every chunk belongs to at least one file. The groups, if there are any, cover all the files.
struct Batch {
  std::vector<uint32_t> chunk_bytes;
  std::vector<File> files;
  std::vector<Group> groups;
  std::vector<uint32_t> arcs;  // For the ring: where on it each chunk lies.
};

}  // namespace evenfs::placement
