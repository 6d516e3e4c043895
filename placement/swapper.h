#pragma once

#include <optional>

#include "placement/tally.h"

namespace evenfs::placement {

// What is summed over the files, and kept small.
enum class Objective : uint8_t { kGap, kReadTime };

// The swap step: trades chunks of a file against as many of an earlier one, while that lowers the
// objective.
class Swapper {
 public:
  Swapper(Tally& tally, Objective objective);

  // `effort` bounds the trades that are tried. With files before `first_of_group` it trades one
  // chunk at most, for more would undo the balance of both groups.
  void Swap(uint32_t file, uint32_t effort, uint32_t first_of_group = 0);
  double Score(uint32_t file, double read_time) const;

 private:
  // The file gives chunks on `from`, and the partner as many on `to`.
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
