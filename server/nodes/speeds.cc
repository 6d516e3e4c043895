#include "server/nodes/speeds.h"

#include <algorithm>

#include "common/base/units.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kAmpleSpeed = 200'000'000;
constexpr double kAlikeRatio = 1.5;
constexpr double kSteadyRatio = 1.25;
constexpr uint64_t kLaggardRatio = 3;
// A smaller transfer measures latency rather than bandwidth.
constexpr uint64_t kMinSampleBytes = 256 * kKiB;

bool AreWithin(uint64_t a, uint64_t b, double ratio) {
  a = std::min(a, kAmpleSpeed);
  b = std::min(b, kAmpleSpeed);
  return static_cast<double>(std::max(a, b)) <= ratio * static_cast<double>(std::min(a, b));
}

uint64_t RateOf(const pb::NodeTraffic& traffic) {
  return traffic.bytes() * 1'000'000 / std::max<uint64_t>(traffic.busy_us(), 1);
}

}  // namespace

void AssignSpeeds(std::span<pb::NodeStatus> nodes) {
  std::vector<pb::NodeStatus*> measured;
  for (pb::NodeStatus& node : nodes) {
    if (IsRemoved(node.record())) continue;
    node.set_speed(node.record().description().bandwidth_bytes_per_second());
    if (node.speed() != 0 || node.record().measured_bytes_per_second() == 0) continue;
    node.set_speed(std::min(node.record().measured_bytes_per_second(), kAmpleSpeed));
    measured.push_back(&node);
  }
  std::ranges::sort(measured, std::greater(), &pb::NodeStatus::speed);
  for (auto first = measured.begin(); first != measured.end();) {
    const auto end = std::find_if(first, measured.end(), [&](const pb::NodeStatus* node) {
      return !AreWithin(node->speed(), (*first)->speed(), kAlikeRatio);
    });
    const uint64_t median = first[(end - first) / 2]->speed();
    for (; first != end; ++first) (*first)->set_speed(median);
  }
  uint64_t sum = 0;
  uint64_t known = 0;
  for (const pb::NodeStatus& node : nodes) {
    sum += node.speed();
    if (node.speed() != 0) ++known;
  }
  for (pb::NodeStatus& node : nodes) {
    if (node.speed() == 0 && known > 0) node.set_speed(sum / known);
  }
}

bool SpeedEstimate::Add(uint64_t sample) {
  if (speed_ == 0) *this = SpeedEstimate(sample);
  samples_ = {samples_[1], samples_[2], sample};
  std::array<uint64_t, 3> sorted = samples_;
  std::ranges::sort(sorted);
  if (!AreWithin(sorted[1], speed_, kSteadyRatio)) speed_ = sorted[1];
  return !AreWithin(sample, speed_, kAlikeRatio);
}

std::optional<uint64_t> SampleOf(const pb::NodeTraffic& own, std::span<const pb::NodeTraffic> all,
                                 uint64_t believed) {
  if (own.bytes() < kMinSampleBytes || believed == 0) return std::nullopt;
  const uint64_t rate = RateOf(own);
  if (rate > believed) return rate;
  const auto faster = std::ranges::count_if(
      all, [&](const pb::NodeTraffic& other) { return RateOf(other) > kLaggardRatio * rate; });
  return std::cmp_greater(2 * faster, all.size()) ? std::optional(rate) : std::nullopt;
}

}  // namespace evenfs::server
