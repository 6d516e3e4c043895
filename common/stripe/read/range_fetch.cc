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

void RangeFetcher::Add(RangeRequest wanted) {
  const NodeId node = wanted.range.node();
  NodeCall*& call = filling_[node];
  if (call == nullptr || call->bytes >= kCallBytes || call->requests.size() >= kCallRanges) {
    call = &calls_.emplace_back(NodeCall{.node = node});
  }
  nodes_.loads().Begin(node, wanted.range.length, MonotonicNow());
  call->bytes += wanted.range.length;
  call->requests.push_back(std::move(wanted));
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
  request.set_maintenance(nodes_.is_maintenance());
  for (const RangeRequest& wanted : call.requests) {
    pb::ShardRange& range = *request.add_ranges();
    range.set_stripe(wanted.range.stripe->id());
    range.set_index(wanted.range.shard);
    range.set_offset(wanted.range.offset);
    range.set_length(wanted.range.length);
  }
  const auto unwanted = [this, &call] {
    return cancelled_() || std::ranges::all_of(call.requests, [](const RangeRequest& wanted) {
             return wanted.withdrawn != nullptr && *wanted.withdrawn;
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
  nodes_.loads().End(call.node, call.bytes, status.ok(), MonotonicNow());
  int index = 0;
  for (const RangeRequest& wanted : std::exchange(call.requests, {})) {
    auto bytes = status.ok() ? TakeResult(call.response, index++, wanted.range) : status;
    if (status.ok() && !bytes.ok()) nodes_.Suspect(StripeId{wanted.range.stripe->id()});
    wanted.receive(std::move(bytes));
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
