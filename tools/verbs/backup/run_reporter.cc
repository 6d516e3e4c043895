#include "tools/verbs/backup/run_reporter.h"

#include <iostream>

#include "common/process/signals.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kRedrawInterval = absl::Milliseconds(200);
// Standard error has them all.
constexpr size_t kMaxProblemsInJson = 10'000;

}  // namespace

RunReporter::RunReporter(std::string label) : bar_(std::move(label)) {
  observer_.cancelled = IsStopPending;
  observer_.notice = [this](const std::string& text) {
    const absl::MutexLock lock(&mutex_);
    Print(text);
  };
  observer_.problem = [this](const std::string& path, const std::string& reason) {
    const absl::MutexLock lock(&mutex_);
    if (!named_.insert(std::hash<std::string>()(path)).second) return;
    Print(path + ": " + reason);
    if (named_.size() <= kMaxProblemsInJson)
      problems_.push_back({{"path", Printable(path)}, {"reason", Printable(reason)}});
  };
  observer_.wants_total = bar_.visible();
  if (!bar_.visible()) return;
  drawer_ = std::jthread([this] {
    while (!stopped_.WaitForNotificationWithTimeout(kRedrawInterval)) Redraw();
  });
}

void RunReporter::Stop() {
  if (!drawer_.joinable()) return;
  stopped_.Notify();
  drawer_.join();
  bar_.Erase();
}

void RunReporter::Print(const std::string& line) {
  bar_.Erase();
  std::cerr << "evenfs: " + PrintableLine(line);
}

void RunReporter::Redraw() {
  const absl::MutexLock lock(&mutex_);
  const uint64_t total = observer_.total;
  const uint64_t done = observer_.done;
  if (total == 0) return bar_.ShowText(fmt::format("has run for {}", HumanDuration(elapsed())));
  if (done >= total) return bar_.ShowText("is nearly done, and waits for the disks");
  bar_.Show(done, total, elapsed());
}

uint64_t RunReporter::problem_count() const {
  const absl::MutexLock lock(&mutex_);
  return named_.size();
}

void RunReporter::AddTo(Json& json) const {
  const absl::MutexLock lock(&mutex_);
  json["seconds"] = absl::ToDoubleSeconds(elapsed());
  json["problem_count"] = named_.size();
  json["problems"] = problems_;
}

}  // namespace evenfs::tools
