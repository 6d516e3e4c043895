#pragma once

#include <cstdint>
#include <string>

#include "absl/time/time.h"

namespace evenfs::tools {

// "42%, about 3 min left".
std::string FormatProgress(uint64_t done, uint64_t total, absl::Duration elapsed);

// One line on standard error that is drawn again and again, if that is a terminal.
class ProgressBar {
 public:
  explicit ProgressBar(std::string label);
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  // Leaves the line empty.
  ~ProgressBar();

  void Show(uint64_t done, uint64_t total, absl::Duration elapsed) const;

 private:
  const std::string label_;
  const bool visible_;
};

}  // namespace evenfs::tools
