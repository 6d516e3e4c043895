#pragma once

#include <cstdint>
#include <string>

#include "absl/time/time.h"

namespace evenfs::tools {

// Formats progress like "42%, about 3 min left".
std::string FormatProgress(uint64_t done, uint64_t total, absl::Duration elapsed);

// Redraws one line of progress on standard error. Does nothing unless that is a terminal.
class ProgressBar {
 public:
  explicit ProgressBar(std::string label);
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  // Erases the line.
  ~ProgressBar();

  void Show(uint64_t done, uint64_t total, absl::Duration elapsed) const;
  // Shows the text in place of a bar, for work whose total is not known.
  void ShowText(const std::string& text) const;
  // Erases the line, so that something else can be printed.
  void Erase() const;

  bool visible() const { return visible_; }

 private:
  const std::string label_;
  const bool visible_;
};

}  // namespace evenfs::tools
