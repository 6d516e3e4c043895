// What placement is asked to place. Nodes and chunks are named by their positions in lists.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace evenfs::placement {

struct Node {
  double cost = 1;  // The time to read a byte from it, in any unit.
  uint32_t domain = 0;
};

struct File {
  std::vector<uint32_t> chunks;                         // Its distinct new chunks, in file order.
  std::vector<std::pair<uint32_t, uint64_t>> old_load;  // By node, the bytes that it has there.
};

// Every chunk belongs to at least one file.
struct Batch {
  std::vector<uint32_t> chunk_bytes;
  std::vector<File> files;
};

}  // namespace evenfs::placement
