#pragma once

#include <optional>

#include "absl/time/time.h"
#include "tools/simulate/corpus.h"
#include "tools/simulate/site.h"

namespace evenfs::tools {

// What one policy makes of a corpus.
struct Trial {
  std::string policy;
  std::vector<double> gaps;  // Of all the files, sorted.
  // Only with fixed-size chunks and equal links, where gaps go by whole chunks too.
  std::optional<double> even_share;
  std::vector<double> times;         // To read each file, in the order of the corpus.
  double file_seconds = 0;           // Their sum.
  double restore_seconds = 0;        // To read every backup, each all at once.
  std::vector<double> stored_bytes;  // By node, with parity.
  double imbalance = 0;  // How much fuller the fullest node is than the emptiest, against the mean.
  absl::Duration placing;
};

// Backs the corpus up in batches, as a mount does, through the server's placement.
absl::StatusOr<Trial> Simulate(const Corpus& corpus, const Site& site,
                               const pb::VolumeOptions& options);

}  // namespace evenfs::tools
