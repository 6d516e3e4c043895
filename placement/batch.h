// The input to placement. Nodes and chunks are identified by their indexes in lists.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace evenfs::placement {

struct Node {
  double cost = 1;  // The time to read one byte from the node, in any unit.
  uint32_t domain = 0;
  uint64_t stored_bytes = 0;
  uint64_t free_bytes = uint64_t{1} << 50;
  // `key` and `weight` are used by the hash ring. Neither may depend on the other nodes, or on how
  // full this node is.
  uint64_t key = 0;
  double weight = 1;
};

// Pairs of a node and the bytes that a file or a group already has on that node.
using Load = std::vector<std::pair<uint32_t, uint64_t>>;

// A file, or the part of a large file that a reader requests at once.
struct File {
  std::vector<uint32_t> chunks;  // The file's distinct new chunks, in file order.
  Load old_load;
};

// A run of consecutive files in a batch that a restore fetches at the same time.
struct Group {
  uint32_t files = 0;
  Load old_load;  // Includes the load of neighbouring files that have no new chunks.
};

// Every chunk belongs to at least one file. If there are any groups, they cover all the files.
struct Batch {
  std::vector<uint32_t> chunk_bytes;
  std::vector<File> files;
  std::vector<Group> groups;
  std::vector<uint32_t> arcs;  // Each chunk's position on the hash ring.
};

}  // namespace evenfs::placement
