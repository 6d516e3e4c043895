#pragma once

#include <optional>

#include "placement/tally.h"

namespace evenfs::placement {

// The quantity whose sum over all the files is minimised.
enum class Objective : uint8_t { kGap, kReadTime };

// Implements the swap step: trades chunks of a file for the same number of chunks of an earlier
// file, for as long as that lowers the objective.
class Swapper {
 public:
  Swapper(Tally& tally, Objective objective);

  // `effort` limits the trades that are tried. At most one chunk is traded with files before
  // `first_of_group`, because more would undo the balance of both groups.
  void Swap(uint32_t file, uint32_t effort, uint32_t first_of_group = 0);
  double Score(uint32_t file, double read_time) const;

 private:
  // The file moves `chunks` chunks from node `from` to node `to`, and the file `partner` moves as
  // many the other way.
  struct Trade {
    uint32_t partner = 0;
    uint32_t from = 0;
    uint32_t to = 0;
    size_t chunks = 0;
    double gain = 0;
  };

  std::optional<Trade> BestTrade(uint32_t file, uint32_t& effort);
  void TryTrades(uint32_t file, Trade trade, uint32_t& effort, Trade& best) const;
  bool CanGrow(uint32_t node, int64_t bytes) const {
    return tally_.room(node) - bytes > -largest_chunk_;
  }

  Tally& tally_;
  const Objective objective_;
  uint32_t first_of_group_ = 0;
  int64_t largest_chunk_ = 0;
  std::vector<int64_t> spread_;
};

}  // namespace evenfs::placement
