#include "common/stripe/node_loads.h"

namespace evenfs {
namespace {

constexpr double kAssumedSpeed = 100e6;
constexpr absl::Duration kCallDelay = absl::Milliseconds(1);
// Less may be one hiccup.
constexpr absl::Duration kLeastEvidence = absl::Milliseconds(200);
constexpr absl::Duration kMostEvidence = absl::Seconds(2);

double Slowdown(absl::Duration busy, absl::Duration predicted) {
  return busy <= predicted ? 1 : absl::FDivDuration(busy, predicted);
}

}  // namespace

absl::Duration LinkGauge::Reading::TimeFor(uint64_t bytes) const {
  return kCallDelay +
         absl::Seconds(static_cast<double>(bytes) / (speed > 0 ? speed : kAssumedSpeed));
}

void LinkGauge::SetSpeed(NodeId node, uint64_t bytes_per_second) {
  const auto speed = static_cast<double>(bytes_per_second);
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  if (std::exchange(link.reading.speed, speed) != speed) link.busy = link.predicted = {};
}

void LinkGauge::Begin(NodeId node, uint64_t bytes, absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  if (link.reading.awaited_bytes == 0) link.heard = now;
  link.reading.awaited_bytes += bytes;
}

void LinkGauge::End(NodeId node, uint64_t bytes, bool answered, absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  link.reading.awaited_bytes -= bytes;
  if (!answered) return;
  const absl::Duration busy = std::max(now - std::exchange(link.heard, now), absl::ZeroDuration());
  if (link.busy > kMostEvidence) {
    link.busy /= 2;
    link.predicted /= 2;
  }
  link.busy += busy;
  link.predicted += link.reading.TimeFor(bytes);
  link.traffic.set_bytes(link.traffic.bytes() + bytes);
  link.traffic.set_busy_us(link.traffic.busy_us() + absl::ToInt64Microseconds(busy));
}

void LinkGauge::NoteLate(NodeId node) {
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  link.busy = link.predicted = {};
  link.traffic.set_late(true);
}

LinkGauge::Readings LinkGauge::Read(absl::Time now) const {
  const absl::MutexLock lock(&mutex_);
  absl::Duration busy;
  absl::Duration predicted;
  for (const auto& [node, link] : links_) {
    busy += link.busy;
    predicted += link.predicted;
  }
  Readings readings(links_.size());
  for (const auto& [node, link] : links_) {
    Reading& reading = readings[node] = link.reading;
    if (reading.awaited_bytes > 0) reading.silence = now - link.heard;
    reading.usual_slowdown = Slowdown(busy - link.busy, predicted - link.predicted);
    reading.slowdown = Slowdown(link.busy, link.predicted);
    if (link.busy < kLeastEvidence)
      reading.slowdown = std::min(reading.slowdown, reading.usual_slowdown);
  }
  return readings;
}

std::vector<pb::NodeTraffic> LinkGauge::TakeTraffic() {
  const absl::MutexLock lock(&mutex_);
  std::vector<pb::NodeTraffic> all;
  for (auto& [node, link] : links_) {
    // Some of the time was spent on bytes that are still on their way, which must not matter.
    const bool is_telling = link.traffic.bytes() > 4 * link.reading.awaited_bytes;
    if (!is_telling && !link.traffic.late()) continue;
    all.emplace_back(std::exchange(link.traffic, {})).set_node(Raw(node));
  }
  return all;
}

}  // namespace evenfs
