// Even data placement, after Xu, Zhu, Lee and Xu (2015). A parallel read of a file lasts as long
// as its busiest node takes; its gap is the part of that time that a perfect spread would save.
#pragma once

#include <span>

#include "placement/batch.h"

namespace evenfs::placement {

struct Assignment {
  std::vector<uint32_t> node_of_chunk;
  double objective = 0;  // The sum of the files' gaps or, if paced, of their read times.
};

// For each file in turn, distributes its new chunks and then swaps some with earlier files.
//
// A node takes chunks until its quota of bytes is used up, so it may pass that by part of one. The
// quotas must cover the batch. `swap_effort` bounds the trades that are tried for one file, which
// keeps the result repeatable; 0 leaves the swap step out.
Assignment Balance(const Batch& batch, std::span<const double> costs,
                   std::span<const uint64_t> quotas, uint32_t swap_effort);

// The same for the adaptive policy, which also balances each group: see Pacer.
Assignment BalancePaced(const Batch& batch, std::span<const double> costs,
                        std::span<const uint64_t> quotas, uint32_t swap_effort);

}  // namespace evenfs::placement
