// Even data placement, after Xu, Zhu, Lee and Xu (2015). A parallel read of a file lasts as long as
// its busiest node takes. The file's "gap" is the fraction of that time that a perfect spread would
// save.
#pragma once

#include <span>

#include "placement/batch.h"

namespace evenfs::placement {

struct Assignment {
  std::vector<uint32_t> node_of_chunk;
  double objective = 0;  // The sum of the files' gaps or, from BalancePaced, of their read times.
};

// Assigns each new chunk to a node. For each file in turn, it distributes the file's new chunks and
// then swaps some of them with chunks of earlier files.
//
// A node takes chunks until its quota of bytes is used up, so it may exceed the quota by part of a
// chunk. The quotas must add up to at least the batch's size. `swap_effort` limits the swaps that
// are tried for one file, and 0 skips the swap step. It is a count and not a time, so that the
// result is repeatable.
Assignment Balance(const Batch& batch, std::span<const double> costs,
                   std::span<const uint64_t> quotas, uint32_t swap_effort);

// Like Balance, but for the adaptive policy, which also balances each group of files. See Pacer.
Assignment BalancePaced(const Batch& batch, std::span<const double> costs,
                        std::span<const uint64_t> quotas, uint32_t swap_effort);

}  // namespace evenfs::placement
