#include "common/stripe/read/hedger.h"

#include <algorithm>

namespace evenfs {
namespace {

// A node counts as much later or much slower than expected beyond this factor.
constexpr double kSlowFactor = 3;
constexpr double kMinSpeedup = 1.5;
// A healthy thread or disk may pause for this long.
constexpr absl::Duration kToleratedStall = absl::Milliseconds(100);
constexpr absl::Duration kLongSilence = absl::Seconds(2);
// How long to wait for a node, at most, because only much slower ones could stand in for it.
constexpr absl::Duration kLongestPause = absl::Seconds(5);
constexpr absl::Duration kFirstTrialPause = absl::Milliseconds(50);
constexpr absl::Duration kMaxTrialPause = absl::Seconds(5);
// A node stops counting as lagging once its next trial has been due for this long.
constexpr absl::Duration kLagExpiry = absl::Minutes(1);
constexpr absl::Duration kAvoidedFor = absl::Seconds(10);
constexpr absl::Duration kLaggingCost = absl::Hours(1);
constexpr int64_t kWantedBytesPerRacedByte = 30;

bool IsLate(const NodeLoads::Reading& node) {
  return node.silence > kToleratedStall + node.own_delay +
                            node.TimeFor(node.awaited_bytes) * kSlowFactor *
                                std::max(node.slowdown, node.usual_slowdown);
}

bool IsStuck(const NodeLoads::Reading& node) { return node.silence > kLongSilence && IsLate(node); }

bool IsSlowerThanOthers(const NodeLoads::Reading& node) {
  return node.slowdown > kSlowFactor * node.usual_slowdown;
}

// Returns the ranges from which to decode `range`, or nullopt if too few nodes are usable.
std::optional<std::vector<ShardRange>> ChooseHelpers(const ShardRange& range,
                                                     const Hedger::NodeStates& states) {
  std::vector<std::pair<absl::Duration, uint32_t>> ranked;
  for (uint32_t shard = 0; std::cmp_less(shard, range.stripe->shards_size()); ++shard) {
    if (shard != range.shard) ranked.emplace_back(Hedger::Cost(range.In(shard), states), shard);
  }
  std::ranges::sort(ranked);
  ranked.resize(range.stripe->data_shards());
  // Decoding from a lagging node helps only if the range's own node does not answer at all.
  const bool own_node_is_stuck = IsStuck(states.readings.at(range.node()));
  if (ranked.back().first >= (own_node_is_stuck ? absl::InfiniteDuration() : kLaggingCost))
    return std::nullopt;
  std::vector<ShardRange> helpers;
  for (const auto& [cost, shard] : ranked) {
    if (range.In(shard).length > 0) helpers.push_back(range.In(shard));
  }
  return helpers;
}

}  // namespace

Hedger::NodeStates Hedger::Look(absl::Time now) {
  NodeStates states{.readings = nodes_.loads().Read(now), .now = now};
  double fastest = 0;
  // If this process's own link is the bottleneck, decoding would only add to its load.
  const absl::Duration own_delay = nodes_.loads().KeepsPace()
                                       ? absl::ZeroDuration()
                                       : kMinSpeedup * nodes_.downlink().DrainTime();
  for (auto& [node, reading] : states.readings) {
    fastest = std::max(fastest, reading.speed);
    reading.own_delay = own_delay;
  }
  const absl::MutexLock lock(&mutex_);
  absl::erase_if(lagging_,
                 [&](const auto& lag) { return now - lag.second.next_trial > kLagExpiry; });
  for (const auto& [node, reading] : states.readings) {
    if (lagging_.contains(node)) states.lagging.insert(node);
    if (IsLate(reading) || !nodes_.IsHealthy(node)) states.unfit.insert(node);
    const bool slow = IsLate(reading) || lagging_.contains(node);
    if (slow || IsSlowerThanOthers(reading) || reading.speed * kSlowFactor < fastest)
      states.doubtful.insert(node);
  }
  return states;
}

// A restore usually needs the other data shards' bytes anyway, so data shards are preferred to
// parity shards unless they are much slower.
absl::Duration Hedger::Cost(const ShardRange& helper, const NodeStates& states) {
  if (helper.length == 0) return absl::ZeroDuration();
  const auto node = states.readings.find(helper.node());
  if (node == states.readings.end() || states.unfit.contains(helper.node()))
    return absl::InfiniteDuration();
  if (states.lagging.contains(helper.node())) return kLaggingCost;
  const NodeLoads::Reading& reading = node->second;
  const absl::Duration alone =
      reading.TimeFor(helper.length) * (IsSlowerThanOthers(reading) ? reading.slowdown : 1);
  return helper.shard < helper.stripe->data_shards()
             ? alone
             : kSlowFactor * alone + reading.TimeFor(reading.awaited_bytes);
}

Hedger::Route Hedger::Choose(const ShardRange& range, bool asked, NodeStates& states) {
  Route route = Route::kDirect;
  // A shard has hot replicas because its stripe's nodes are crowded. Decoding would crowd them
  // more.
  const auto is_left_to_replicas = [&] {
    return !IsStuck(states.readings.at(range.node())) &&
           !nodes_.hot_spots().ReplicasOf({StripeId{range.stripe->id()}, range.shard}).empty();
  };
  if (states.doubtful.contains(range.node()) && !is_left_to_replicas()) {
    const auto helpers = ChooseHelpers(range, states);
    if (helpers) route = Decide(range, asked, states, *helpers);
    if (route != Route::kDirect) {
      for (const ShardRange& helper : *helpers)
        states.readings[helper.node()].awaited_bytes += helper.length;
    }
  }
  if (!asked && (route == Route::kDirect || route == Route::kRace))
    states.readings[range.node()].awaited_bytes += range.length;
  return route;
}

Hedger::Route Hedger::Decide(const ShardRange& range, bool asked, const NodeStates& states,
                             std::span<const ShardRange> helpers) {
  absl::Duration around;
  absl::Duration least_around;  // If the helpers answer at their full speeds.
  absl::Duration slowest_helper;
  int64_t cost = 0;
  for (const ShardRange& helper : helpers) {
    const NodeLoads::Reading& reading = states.readings.at(helper.node());
    around = std::max({around, reading.WaitFor(helper.length), reading.silence});
    least_around = std::max(least_around, reading.TimeFor(reading.awaited_bytes + helper.length));
    slowest_helper = std::max(slowest_helper, reading.TimeFor(range.length));
    cost += helper.length;
  }
  const NodeLoads::Reading& own = states.readings.at(range.node());
  const absl::Duration wait = own.WaitFor(asked ? 0 : range.length) - own.silence;
  // Work that is queued on much slower nodes cannot be taken back, and would outlast a short pause
  // of this one many times over.
  const bool is_worth_waiting = slowest_helper > kSlowFactor * own.TimeFor(range.length) &&
                                least_around > std::max({own.silence, wait, kToleratedStall}) &&
                                own.silence < kLongestPause;
  const bool is_known_slow = own.TimeFor(range.length) > kSlowFactor * slowest_helper;
  const bool is_outpaced = is_known_slow && wait > kMinSpeedup * around;
  const bool is_suspect = (IsLate(own) && own.silence > kSlowFactor * around) ||
                          (IsSlowerThanOthers(own) && wait > kSlowFactor * around + own.own_delay);

  const absl::MutexLock lock(&mutex_);
  const auto lag = lagging_.find(range.node());
  const bool is_lagging = lag != lagging_.end();
  if (is_worth_waiting && (!is_lagging || states.now < lag->second.since + kLongestPause)) {
    if (is_lagging) lag->second.is_waited_for = true;
    return Route::kDirect;
  }
  const bool is_stuck = IsStuck(own);
  if (traffic_budget_ < cost && !is_stuck) return Route::kDirect;
  Route route = Route::kDecode;
  // A read waits for its trial, so skip it if the node is slow enough to far outlast the decoding.
  if (is_lagging && !asked && !is_known_slow && states.now >= lag->second.next_trial) {
    lag->second.next_trial = states.now + lag->second.pause;
    lag->second.pause = std::min(2 * lag->second.pause, kMaxTrialPause);
    route = Route::kTrial;
  } else if (!is_lagging && !is_outpaced) {
    if (!is_stuck && (!is_suspect || race_budget_ <= 0)) return Route::kDirect;
    race_budget_ = std::max(race_budget_ - cost, -kRaceBurst);
    route = Route::kRace;
  }
  last_avoided_[range.node()] = states.now;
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
  traffic_budget_ = std::clamp(traffic_budget_ + 2 * wanted - static_cast<int64_t>(fetched_bytes),
                               -kTrafficBurst, kTrafficBurst);
  race_budget_ = std::min(race_budget_ + wanted / kWantedBytesPerRacedByte, kRaceBurst);
}

void Hedger::NoteLoss(NodeId node, absl::Time now) {
  nodes_.loads().NoteLate(node);
  const absl::MutexLock lock(&mutex_);
  lagging_.try_emplace(node, Lag{.since = now, .next_trial = now, .pause = kFirstTrialPause});
}

std::pair<ShardRange, absl::Duration> Hedger::TrialFor(const ShardRange& range,
                                                       const NodeStates& states) {
  constexpr double kTrialSeconds = 0.01;
  constexpr absl::Duration kTrialSlack = absl::Milliseconds(20);
  const NodeLoads::Reading& node = states.readings.at(range.node());
  const auto length =
      static_cast<uint32_t>(std::clamp<double>(node.speed * kTrialSeconds, 32 * kKiB, kMiB));
  const ShardRange sample = ShardRange{range.stripe, range.shard, 0, length}.In(range.shard);
  return {sample, kTrialSlack + node.TimeFor(sample.length) * kSlowFactor * node.usual_slowdown};
}

void Hedger::NoteRecovery(NodeId node) {
  const absl::MutexLock lock(&mutex_);
  lagging_.erase(node);
}

void Hedger::NoteDirectAnswer(NodeId node) {
  const absl::MutexLock lock(&mutex_);
  const auto lag = lagging_.find(node);
  if (lag != lagging_.end() && lag->second.is_waited_for) lagging_.erase(lag);
}

}  // namespace evenfs
