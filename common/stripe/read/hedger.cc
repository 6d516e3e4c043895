#include "common/stripe/read/hedger.h"

#include <algorithm>

namespace evenfs {
namespace {

// What "much" means in much later, and much slower.
constexpr double kMuch = 3;
constexpr double kWorthwhile = 1.5;
// A thread or a disk may pause for this long, and be well.
constexpr absl::Duration kHiccup = absl::Milliseconds(100);
constexpr absl::Duration kLongSilence = absl::Seconds(2);
constexpr absl::Duration kFirstTrialPause = absl::Milliseconds(50);
constexpr absl::Duration kLongestTrialPause = absl::Seconds(5);
// A node that has had no trial for this long is given the benefit of the doubt.
constexpr absl::Duration kForgivenAfter = absl::Minutes(1);
constexpr absl::Duration kAvoidedFor = absl::Seconds(10);
constexpr absl::Duration kLastResort = absl::Hours(1);
constexpr int64_t kWantedForEachSuspected = 30;

bool IsLate(const LinkGauge::Reading& node) {
  return node.silence > kHiccup + node.TimeFor(node.awaited_bytes) * kMuch *
                                      std::max(node.slowdown, node.usual_slowdown);
}

bool IsStuck(const LinkGauge::Reading& node) { return node.silence > kLongSilence && IsLate(node); }

bool IsDragging(const LinkGauge::Reading& node) {
  return node.slowdown > kMuch * node.usual_slowdown;
}

// The ranges that would be decoded from, or nothing if too few nodes are fit.
std::optional<std::vector<ShardRange>> ChooseHelpers(const ShardRange& range,
                                                     const Hedger::Outlook& outlook) {
  std::vector<std::pair<absl::Duration, uint32_t>> ranked;
  for (uint32_t shard = 0; std::cmp_less(shard, range.stripe->shards_size()); ++shard) {
    if (shard != range.shard)
      ranked.emplace_back(Hedger::Reluctance(range.In(shard), outlook), shard);
  }
  std::ranges::sort(ranked);
  ranked.resize(range.stripe->data_shards());
  // One slow node is no better than another, but better than one that does not answer at all.
  const bool is_desperate = IsStuck(outlook.readings.at(range.node()));
  if (ranked.back().first >= (is_desperate ? absl::InfiniteDuration() : kLastResort))
    return std::nullopt;
  std::vector<ShardRange> helpers;
  for (const auto& [reluctance, shard] : ranked) {
    if (range.In(shard).length > 0) helpers.push_back(range.In(shard));
  }
  return helpers;
}

}  // namespace

Hedger::Outlook Hedger::Look(absl::Time now) {
  Outlook outlook{.readings = nodes_.gauge().Read(now), .now = now};
  double fastest = 0;
  for (const auto& [node, reading] : outlook.readings) fastest = std::max(fastest, reading.speed);
  const absl::MutexLock lock(&mutex_);
  absl::erase_if(lagging_,
                 [&](const auto& lag) { return now - lag.second.next_trial > kForgivenAfter; });
  for (const auto& [node, reading] : outlook.readings) {
    if (lagging_.contains(node)) outlook.lagging.insert(node);
    if (IsLate(reading) || !nodes_.IsHealthy(node)) outlook.unfit.insert(node);
    const bool slow = IsLate(reading) || lagging_.contains(node);
    if (slow || IsDragging(reading) || reading.speed * kMuch < fastest)
      outlook.doubtful.insert(node);
  }
  return outlook;
}

// A restore mostly wants the other data shards' bytes anyway, so those come first unless they are
// much slower.
absl::Duration Hedger::Reluctance(const ShardRange& helper, const Outlook& outlook) {
  if (helper.length == 0) return absl::ZeroDuration();
  const auto node = outlook.readings.find(helper.node());
  if (node == outlook.readings.end() || outlook.unfit.contains(helper.node()))
    return absl::InfiniteDuration();
  if (outlook.lagging.contains(helper.node())) return kLastResort;
  const LinkGauge::Reading& reading = node->second;
  const absl::Duration alone =
      reading.TimeFor(helper.length) * (IsDragging(reading) ? reading.slowdown : 1);
  return helper.shard < helper.stripe->data_shards()
             ? alone
             : kMuch * alone + reading.TimeFor(reading.awaited_bytes);
}

Hedger::Route Hedger::Choose(const ShardRange& range, bool asked, Outlook& outlook) {
  Route route = Route::kDirect;
  // A shard has hot copies because its stripe's nodes are crowded. Decoding would crowd them more.
  const auto is_left_to_copies = [&] {
    return !IsStuck(outlook.readings.at(range.node())) &&
           !nodes_.hot_spots().CopiesOf({StripeId{range.stripe->id()}, range.shard}).empty();
  };
  if (outlook.doubtful.contains(range.node()) && !is_left_to_copies()) {
    const auto helpers = ChooseHelpers(range, outlook);
    if (helpers) route = Decide(range, asked, outlook, *helpers);
    if (route != Route::kDirect) {
      for (const ShardRange& helper : *helpers)
        outlook.readings[helper.node()].awaited_bytes += helper.length;
    }
  }
  if (!asked && (route == Route::kDirect || route == Route::kSuspicion))
    outlook.readings[range.node()].awaited_bytes += range.length;
  return route;
}

Hedger::Route Hedger::Decide(const ShardRange& range, bool asked, const Outlook& outlook,
                             std::span<const ShardRange> helpers) {
  absl::Duration around;
  absl::Duration slowest_helper;
  int64_t cost = 0;
  for (const ShardRange& helper : helpers) {
    const LinkGauge::Reading& reading = outlook.readings.at(helper.node());
    around = std::max({around, reading.WaitFor(helper.length), reading.silence});
    slowest_helper = std::max(slowest_helper, reading.TimeFor(range.length));
    cost += helper.length;
  }
  const LinkGauge::Reading& own = outlook.readings.at(range.node());
  const absl::Duration wait = own.WaitFor(asked ? 0 : range.length) - own.silence;
  const bool is_known_slow = own.TimeFor(range.length) > kMuch * slowest_helper;
  const bool is_outpaced = is_known_slow && wait > kWorthwhile * around;
  const bool is_suspect =
      (IsLate(own) && own.silence > kMuch * around) || (IsDragging(own) && wait > kMuch * around);

  const absl::MutexLock lock(&mutex_);
  const auto lag = lagging_.find(range.node());
  const bool is_stuck = IsStuck(own);
  if (traffic_allowance_ < cost && !is_stuck) return Route::kDirect;
  Route route = Route::kAround;
  // A read waits for its trial, which at a slow node's pace would outlast the decoding by far.
  if (lag != lagging_.end() && !asked && !is_known_slow && outlook.now >= lag->second.next_trial) {
    lag->second.next_trial = outlook.now + lag->second.pause;
    lag->second.pause = std::min(2 * lag->second.pause, kLongestTrialPause);
    route = Route::kTrial;
  } else if (lag == lagging_.end() && !is_outpaced) {
    if (!is_stuck && (!is_suspect || suspicion_allowance_ <= 0)) return Route::kDirect;
    suspicion_allowance_ = std::max(suspicion_allowance_ - cost, -kSuspicionBurst);
    route = Route::kSuspicion;
  }
  last_avoided_[range.node()] = outlook.now;
  return route;
}

bool Hedger::IsAvoided(NodeId node, absl::Time now) const {
  const absl::MutexLock lock(&mutex_);
  const auto last = last_avoided_.find(node);
  return lagging_.contains(node) ||
         (last != last_avoided_.end() && now - last->second < kAvoidedFor);
}

void Hedger::NoteTraffic(uint64_t wanted_bytes, uint64_t fetched_bytes) {
  const auto wanted = static_cast<int64_t>(wanted_bytes);
  const absl::MutexLock lock(&mutex_);
  traffic_allowance_ =
      std::clamp(traffic_allowance_ + 2 * wanted - static_cast<int64_t>(fetched_bytes),
                 -kTrafficBurst, kTrafficBurst);
  suspicion_allowance_ =
      std::min(suspicion_allowance_ + wanted / kWantedForEachSuspected, kSuspicionBurst);
}

void Hedger::NoteLoss(NodeId node, absl::Time now) {
  nodes_.gauge().NoteLate(node);
  const absl::MutexLock lock(&mutex_);
  lagging_.try_emplace(node, Lag{now, kFirstTrialPause});
}

std::pair<ShardRange, absl::Duration> Hedger::TrialFor(const ShardRange& range,
                                                       const Outlook& outlook) {
  constexpr double kTrialSeconds = 0.01;
  constexpr absl::Duration kTrialSlack = absl::Milliseconds(20);
  const LinkGauge::Reading& node = outlook.readings.at(range.node());
  const auto length =
      static_cast<uint32_t>(std::clamp<double>(node.speed * kTrialSeconds, 32 * kKiB, kMiB));
  const ShardRange sample = ShardRange{range.stripe, range.shard, 0, length}.In(range.shard);
  return {sample, kTrialSlack + node.TimeFor(sample.length) * kMuch * node.usual_slowdown};
}

void Hedger::NoteRecovery(NodeId node) {
  const absl::MutexLock lock(&mutex_);
  lagging_.erase(node);
}

}  // namespace evenfs
