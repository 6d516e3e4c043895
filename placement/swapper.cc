#include "placement/swapper.h"

#include <algorithm>

namespace evenfs::placement {
namespace {

// A gain below this fraction of the score is rounding error.
constexpr double kMinGain = 1e-9;

}  // namespace

Swapper::Swapper(Tally& tally, Objective objective) : tally_(tally), objective_(objective) {
  for (const int64_t bytes : tally.batch().chunk_bytes)
    largest_chunk_ = std::max(largest_chunk_, bytes);
}

double Swapper::Score(uint32_t file, double read_time) const {
  if (objective_ == Objective::kReadTime || read_time == 0) return read_time;
  return 1 - tally_.IdealTime(file) / read_time;
}

void Swapper::Swap(uint32_t file, uint32_t effort, uint32_t first_of_group) {
  first_of_group_ = first_of_group;
  while (const std::optional<Trade> trade = BestTrade(file, effort)) {
    for (size_t i = 0; i < trade->chunks; ++i) tally_.Move(file, trade->from, trade->to);
    for (size_t i = 0; i < trade->chunks; ++i) tally_.Move(trade->partner, trade->to, trade->from);
    if (trade->partner < first_of_group) return;
  }
}

// Only a trade that relieves the file's one bottleneck can help it. Recent partners come first.
std::optional<Swapper::Trade> Swapper::BestTrade(uint32_t file, uint32_t& effort) {
  const uint32_t from = tally_.Spread(file, spread_);
  const uint32_t offered = tally_.LastOwn(file, from);
  if (offered == Tally::kNone) return std::nullopt;
  const int64_t bytes = tally_.Bytes(offered);
  const double longest = tally_.ReadTime(file);
  if (tally_.ReadTime(file, from, Tally::kNone, bytes) >= longest) return std::nullopt;
  Trade best;
  for (uint32_t to = 0; to < tally_.nodes() && effort > 0; ++to) {
    if (tally_.cost(to) * static_cast<double>(spread_[to] + bytes) >= longest) continue;
    const std::span<const uint32_t> traders = tally_.Traders(to);
    for (auto it = traders.rbegin(); it != traders.rend() && effort > 0; ++it) {
      --effort;
      if (*it != file) TryTrades(file, {.partner = *it, .from = from, .to = to}, effort, best);
    }
  }
  return best.chunks > 0 ? std::optional(best) : std::nullopt;
}

// Tries to trade one chunk, then two, and so on, for as long as the file's own read time falls.
void Swapper::TryTrades(uint32_t file, Trade trade, uint32_t& effort, Trade& best) const {
  double time = tally_.ReadTime(file);
  const double before = Score(file, time) + Score(trade.partner, tally_.ReadTime(trade.partner));
  int64_t given_bytes = 0;
  int64_t taken_bytes = 0;
  for (uint32_t given = tally_.LastOwn(file, trade.from),
                taken = tally_.LastOwn(trade.partner, trade.to);
       given != Tally::kNone && taken != Tally::kNone && effort > 0;
       given = tally_.OwnBefore(given), taken = tally_.OwnBefore(taken)) {
    --effort;
    ++trade.chunks;
    given_bytes += tally_.Bytes(given);
    taken_bytes += tally_.Bytes(taken);
    const double new_time = tally_.ReadTime(file, trade.from, trade.to, given_bytes);
    if (new_time >= std::exchange(time, new_time)) return;
    trade.gain =
        before - Score(file, time) -
        Score(trade.partner, tally_.ReadTime(trade.partner, trade.to, trade.from, taken_bytes));
    if (trade.gain > std::max(best.gain, before * kMinGain) &&
        CanGrow(trade.to, given_bytes - taken_bytes) &&
        CanGrow(trade.from, taken_bytes - given_bytes)) {
      best = trade;
    }
    if (trade.partner < first_of_group_) return;
  }
}

}  // namespace evenfs::placement
