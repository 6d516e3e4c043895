#include "tools/cli/progress_bar.h"

#include <fmt/format.h>
#include <unistd.h>

#include <iostream>

#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::tools {
namespace {

constexpr std::string_view kEraseLine = "\r\x1b[K";
constexpr size_t kBarWidth = 24;

double Fraction(uint64_t done, uint64_t total) {
  return total == 0 ? 0 : std::min(1.0, static_cast<double>(done) / static_cast<double>(total));
}

}  // namespace

std::string FormatProgress(uint64_t done, uint64_t total, absl::Duration elapsed) {
  const double fraction = Fraction(done, total);
  std::string percent = fmt::format("{}%", static_cast<int>(100 * fraction));
  if (fraction == 0) return percent;
  return fmt::format("{}, about {} left", percent,
                     HumanDuration(elapsed * ((1 - fraction) / fraction)));
}

ProgressBar::ProgressBar(std::string label)
    : label_(std::move(label)), visible_(isatty(STDERR_FILENO) == 1) {}

ProgressBar::~ProgressBar() { Erase(); }

void ProgressBar::Erase() const {
  if (visible_) std::cerr << kEraseLine;
}

void ProgressBar::ShowText(const std::string& text) const {
  if (visible_) std::cerr << fmt::format("{}{} {}", kEraseLine, Printable(label_), Printable(text));
}

void ProgressBar::Show(uint64_t done, uint64_t total, absl::Duration elapsed) const {
  if (!visible_) return;
  const std::string filled(static_cast<size_t>(Fraction(done, total) * kBarWidth), '#');
  std::cerr << fmt::format("{}{} [{:<{}}] {}", kEraseLine, Printable(label_), filled, kBarWidth,
                           FormatProgress(done, total, elapsed));
}

}  // namespace evenfs::tools
