#include "tools/http/throughput.h"

namespace evenfs::tools {

void Throughput::Note(const pb::GetStatusResponse& status, absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  if (!samples_.empty() && now <= samples_.back().time) return;
  const double seconds = samples_.empty() ? 1 : absl::ToDoubleSeconds(now - samples_.back().time);
  // A node that has restarted counts from zero again.
  const auto rate = [&](uint64_t before, uint64_t after) {
    return static_cast<double>(after < before ? after : after - before) / seconds;
  };
  Sample sample{.time = now};
  for (const pb::NodeStatus& node : status.nodes()) {
    if (!node.has_report()) continue;
    pb::NodeReport& last = reports_.try_emplace(node.record().id(), node.report()).first->second;
    sample.written += rate(last.received_bytes(), node.report().received_bytes());
    sample.read += rate(last.sent_bytes(), node.report().sent_bytes());
    last = node.report();
  }
  samples_.push_back(sample);
  while (now - samples_.front().time > kSpan) samples_.pop_front();
}

std::deque<Throughput::Sample> Throughput::samples() const {
  const absl::MutexLock lock(&mutex_);
  return samples_;
}

}  // namespace evenfs::tools
