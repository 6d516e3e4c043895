#include "common/stripe/read/range_fetch.h"

#include "common/base/clock.h"

namespace evenfs {
absl::StatusOr<std::string> TakeResult(pb::ReadRangesResponse& response, int index,
                                       const ShardRange& range) {
  if (index < response.results_size()) {
    pb::ReadRangesResponse::Result& result = *response.mutable_results(index);
    if (result.error_code() != 0) {
      return absl::Status(static_cast<Code>(result.error_code()), result.error());
    }
    if (result.data().size() == range.length) return std::move(*result.mutable_data());
  }
  return Error(Code::kDataLoss, "node {} did not send the range that it was asked for",
               Raw(range.node()));
}

void RangeFetcher::Add(RangeWish wish) {
  const NodeId node = wish.range.node();
  NodeCall*& call = filling_[node];
  if (call == nullptr || call->bytes >= kCallBytes || call->wishes.size() >= kCallRanges) {
    call = &calls_.emplace_back(NodeCall{.node = node});
  }
  nodes_.gauge().Begin(node, wish.range.length, MonotonicNow());
  call->bytes += wish.range.length;
  call->wishes.push_back(std::move(wish));
}

void RangeFetcher::Send() {
  while (started_ < calls_.size()) {
    filling_.clear();
    Start(calls_[started_++]);
  }
}

void RangeFetcher::Step(absl::Duration timeout) {
  Send();
  if (!group_.idle()) group_.Poll(timeout);
}

void RangeFetcher::Start(NodeCall& call) {
  pb::ReadRangesRequest request;
  request.set_volume(nodes_.volume());
  request.set_upkeep(nodes_.is_upkeep());
  for (const RangeWish& wish : call.wishes) {
    pb::ShardRange& range = *request.add_ranges();
    range.set_stripe(wish.range.stripe->id());
    range.set_index(wish.range.shard);
    range.set_offset(wish.range.offset);
    range.set_length(wish.range.length);
  }
  const auto unwanted = [this, &call] {
    return cancelled_() || std::ranges::all_of(call.wishes, [](const RangeWish& wish) {
             return wish.withdrawn != nullptr && *wish.withdrawn;
           });
  };
  auto prepared =
      nodes_.PrepareCall(call.node, call.response, unwanted,
                         [this, &call](const absl::Status& status) { Finish(call, status); });
  if (prepared.ok()) {
    group_.Start(*std::move(prepared), request);
  } else {
    Finish(call, prepared.status());
  }
}

void RangeFetcher::Finish(NodeCall& call, const absl::Status& status) {
  nodes_.gauge().End(call.node, call.bytes, status.ok(), MonotonicNow());
  int index = 0;
  for (const RangeWish& wish : std::exchange(call.wishes, {})) {
    auto bytes = status.ok() ? TakeResult(call.response, index++, wish.range) : status;
    if (status.ok() && !bytes.ok()) nodes_.Suspect(StripeId{wish.range.stripe->id()});
    wish.receive(std::move(bytes));
  }
}

void FetchRanges(NodeDirectory& nodes, const std::vector<ShardRange>& ranges,
                 const std::function<bool()>& cancelled, const RangeSink& sink) {
  RangeFetcher fetcher(nodes, cancelled);
  for (size_t position = 0; position < ranges.size(); ++position) {
    fetcher.Add({ranges[position], std::bind_front(std::cref(sink), position)});
  }
  while (!fetcher.idle()) fetcher.Step(Deadline::kPollInterval);
}

}  // namespace evenfs
