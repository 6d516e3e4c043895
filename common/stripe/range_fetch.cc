#include "common/stripe/range_fetch.h"

#include <deque>

#include "common/base/units.h"
#include "proto/node.pb.h"

namespace evenfs {
namespace {

constexpr size_t kCallBytes = 4 * kMiB;
constexpr size_t kCallRanges = 1024;

struct NodeCall {
  NodeId node;
  std::vector<size_t> positions;
  size_t bytes = 0;
  pb::ReadRangesResponse response;
};

std::deque<NodeCall> GroupByNode(const std::vector<ShardRange>& ranges) {
  std::deque<NodeCall> calls;
  absl::flat_hash_map<NodeId, NodeCall*> open;
  for (size_t position = 0; position < ranges.size(); ++position) {
    const NodeId node = ranges[position].node();
    NodeCall*& call = open[node];
    if (call == nullptr || call->bytes >= kCallBytes || call->positions.size() >= kCallRanges) {
      call = &calls.emplace_back(NodeCall{.node = node});
    }
    call->positions.push_back(position);
    call->bytes += ranges[position].length;
  }
  return calls;
}

absl::StatusOr<std::string> TakeResult(NodeCall& call, int index, const ShardRange& range) {
  if (index < call.response.results_size()) {
    pb::ReadRangesResponse::Result& result = *call.response.mutable_results(index);
    if (result.error_code() != 0) {
      return absl::Status(static_cast<Code>(result.error_code()), result.error());
    }
    if (result.data().size() == range.length) return std::move(*result.mutable_data());
  }
  return Error(Code::kDataLoss, "node {} did not send the range that it was asked for",
               Raw(call.node));
}

}  // namespace

void FetchRanges(NodeDirectory& nodes, const std::vector<ShardRange>& ranges,
                 const std::function<bool()>& cancelled, const RangeSink& sink) {
  if (ranges.empty()) return;
  std::deque<NodeCall> calls = GroupByNode(ranges);
  rpc::CallGroup group;
  for (NodeCall& call : calls) {
    pb::ReadRangesRequest request;
    request.set_volume(nodes.volume());
    request.set_upkeep(nodes.is_upkeep());
    for (const size_t position : call.positions) {
      pb::ShardRange& range = *request.add_ranges();
      range.set_stripe(ranges[position].stripe->id());
      range.set_index(ranges[position].shard);
      range.set_offset(ranges[position].offset);
      range.set_length(ranges[position].length);
    }
    const auto done = [&](const absl::Status& status) {
      int index = 0;
      for (const size_t position : call.positions) {
        auto bytes = status.ok() ? TakeResult(call, index++, ranges[position]) : status;
        if (status.ok() && !bytes.ok()) nodes.Suspect(StripeId{ranges[position].stripe->id()});
        sink(position, std::move(bytes));
      }
    };
    auto prepared = nodes.PrepareCall(call.node, call.response, cancelled, done);
    if (prepared.ok()) {
      group.Start(*std::move(prepared), request);
    } else {
      done(prepared.status());
    }
  }
  group.Wait();
}

}  // namespace evenfs
