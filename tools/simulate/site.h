#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace evenfs::tools {

// The flags that describe a Site, as the user typed them.
struct SiteFlags {
  std::optional<std::string> nodes;
  std::optional<std::string> links;
  std::optional<std::string> capacities;
  std::optional<std::string> client;
  std::optional<std::string> seed;
};

// The machines of a simulation. Speeds are in bytes a second.
struct Site {
  // `width` is the number of nodes that the erasure code needs. Fails with InvalidArgument if a
  // flag is invalid.
  static absl::StatusOr<Site> Parse(const SiteFlags& flags, uint32_t width);

  // `speeds` and `capacities` are indexed by node.
  std::vector<double> speeds;
  std::vector<double> capacities;
  double client_speed = 0;
  uint32_t seed = 1;
};

}  // namespace evenfs::tools
