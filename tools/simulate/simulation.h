#pragma once

#include <optional>

#include "absl/time/time.h"
#include "tools/simulate/corpus.h"
#include "tools/simulate/site.h"

namespace evenfs::tools {

// The results of simulating one placement policy on a corpus.
struct Trial {
  std::string policy;
  std::vector<double> gaps;  // The gap of every file (see placement/balance.h), sorted.
  // The fraction of files whose gap is zero. It is set only with fixed-size chunks and equal link
  // speeds, in which case gaps are measured in whole chunks.
  std::optional<double> even_share;
  std::vector<double> times;  // The seconds to read each file, in the order of the corpus.
  double file_seconds = 0;    // The sum of `times`.
  // The total time to restore every backup, reading all its files at once.
  double restore_seconds = 0;
  std::vector<double> stored_bytes;  // The bytes on each node, including parity.
  double imbalance = 0;  // The fullest node's fill ratio minus the emptiest's, divided by the mean.
  absl::Duration placing;
};

// Backs up the corpus in batches, as a mount does, using the server's placement code.
absl::StatusOr<Trial> Simulate(const Corpus& corpus, const Site& site,
                               const pb::VolumeOptions& options);

}  // namespace evenfs::tools
