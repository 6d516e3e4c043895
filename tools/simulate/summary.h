// Formats the output of `evenfs simulate`. Each function needs at least one trial.
#pragma once

#include <span>

#include "tools/simulate/simulation.h"

namespace evenfs::tools {

// Read times are also shown relative to those of the first trial.
std::string TrialsText(const Corpus& corpus, const Site& site, std::span<const Trial> trials);
std::string TrialsJson(const Corpus& corpus, const Site& site, std::span<const Trial> trials);

// Plots the cumulative distribution of the files' gaps for each policy.
std::string GapsSvg(std::span<const Trial> trials);

}  // namespace evenfs::tools
