#pragma once

#include <algorithm>
#include <cstdint>
#include <span>

namespace evenfs::placement {

// What it takes to read something from all its nodes at once.
struct ReadTime {
  // By node, the bytes that are there and the bytes a second that it sends.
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
  double gap = 0;  // The part of that time which a perfect spread would save.
};

}  // namespace evenfs::placement
