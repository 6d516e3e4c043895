#include "common/stripe/node_loads.h"

namespace evenfs {
namespace {

constexpr double kAssumedSpeed = 100e6;
constexpr absl::Duration kCallDelay = absl::Milliseconds(1);
// A shorter measurement may reflect a single brief stall.
constexpr absl::Duration kMinSampleTime = absl::Milliseconds(200);
constexpr absl::Duration kMaxSampleTime = absl::Seconds(2);

double Slowdown(absl::Duration busy, absl::Duration predicted) {
  return busy <= predicted ? 1 : absl::FDivDuration(busy, predicted);
}

}  // namespace

absl::Duration NodeLoads::Reading::TimeFor(uint64_t bytes) const {
  return kCallDelay +
         absl::Seconds(static_cast<double>(bytes) / (speed > 0 ? speed : kAssumedSpeed));
}

void NodeLoads::SetSpeed(NodeId node, uint64_t bytes_per_second) {
  const auto speed = static_cast<double>(bytes_per_second);
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  if (std::exchange(link.reading.speed, speed) != speed) link.busy = link.predicted = {};
}

void NodeLoads::Begin(NodeId node, uint64_t bytes, absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  if (link.reading.awaited_bytes == 0) link.last_answer = now;
  link.reading.awaited_bytes += bytes;
}

void NodeLoads::End(NodeId node, uint64_t bytes, bool answered, absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  link.reading.awaited_bytes -= bytes;
  if (!answered) return;
  const absl::Duration busy =
      std::max(now - std::exchange(link.last_answer, now), absl::ZeroDuration());
  if (link.busy > kMaxSampleTime) {
    link.busy /= 2;
    link.predicted /= 2;
  }
  link.busy += busy;
  link.predicted += link.reading.TimeFor(bytes);
  link.traffic.set_bytes(link.traffic.bytes() + bytes);
  link.traffic.set_busy_us(link.traffic.busy_us() + absl::ToInt64Microseconds(busy));
}

void NodeLoads::NoteLate(NodeId node) {
  const absl::MutexLock lock(&mutex_);
  Link& link = links_[node];
  link.busy = link.predicted = {};
  link.traffic.set_late(true);
}

NodeLoads::Readings NodeLoads::Read(absl::Time now) const {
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
    if (reading.awaited_bytes > 0) reading.silence = now - link.last_answer;
    reading.usual_slowdown = Slowdown(busy - link.busy, predicted - link.predicted);
    reading.slowdown = Slowdown(link.busy, link.predicted);
    if (link.busy < kMinSampleTime)
      reading.slowdown = std::min(reading.slowdown, reading.usual_slowdown);
  }
  return readings;
}

bool NodeLoads::KeepsPace() const {
  constexpr double kMaxSlowdown = 2;
  const absl::MutexLock lock(&mutex_);
  // A majority decides, because one node may be slow for reasons of its own.
  int majority = 0;
  for (const auto& [node, link] : links_) {
    if (link.busy > absl::ZeroDuration())
      majority += Slowdown(link.busy, link.predicted) < kMaxSlowdown ? 1 : -1;
  }
  return majority > 0;
}

std::vector<pb::NodeTraffic> NodeLoads::TakeTraffic() {
  const absl::MutexLock lock(&mutex_);
  std::vector<pb::NodeTraffic> all;
  for (auto& [node, link] : links_) {
    // Part of the busy time went on bytes still in flight. Report only once that part is small.
    const bool is_reliable = link.traffic.bytes() > 4 * link.reading.awaited_bytes;
    if (!is_reliable && !link.traffic.late()) continue;
    all.emplace_back(std::exchange(link.traffic, {})).set_node(Raw(node));
  }
  return all;
}

}  // namespace evenfs
