#pragma once

#include <algorithm>
#include <cstdint>
#include <span>

namespace evenfs::placement {

// The time that it takes to read some data from all its nodes in parallel.
struct ReadTime {
  // `loads` has the bytes on each node, and `speeds` the bytes a second that each node sends.
  ReadTime(std::span<const double> loads, std::span<const double> speeds) {
    double total_speed = 0;
    for (size_t node = 0; node < loads.size(); ++node) {
      seconds = std::max(seconds, loads[node] / speeds[node]);
      bytes += loads[node];
      total_speed += speeds[node];
    }
    if (bytes > 0) gap = std::max(0.0, 1 - bytes / total_speed / seconds);
  }

  double bytes = 0;
  double seconds = 0;
  double gap = 0;  // The fraction of `seconds` that a perfect spread would save.
};

}  // namespace evenfs::placement
