// What `evenfs simulate` prints and draws. Each has at least one trial.
#pragma once

#include <span>

#include "tools/simulate/simulation.h"

namespace evenfs::tools {

// Read times are also given against those of the first trial.
std::string TrialsText(const Corpus& corpus, const Site& site, std::span<const Trial> trials);
std::string TrialsJson(const Corpus& corpus, const Site& site, std::span<const Trial> trials);

// For each policy, the share of the files whose gap is at most so much.
std::string GapsSvg(std::span<const Trial> trials);

}  // namespace evenfs::tools
