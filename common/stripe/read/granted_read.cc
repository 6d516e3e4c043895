#include "common/stripe/read/granted_read.h"

#include <algorithm>
#include <deque>
#include <numeric>

#include "common/rpc/call/call_group.h"
#include "common/stripe/read/range_fetch.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {
namespace {

struct Granted {
  ShardRange range() const {
    const pb::ChunkLocation& at = chunk->location;
    return {chunk->stripe.get(), at.shard(), at.offset(), at.stored_length()};
  }

  const StoredChunk* chunk;
  std::vector<uint32_t> unasked;  // The shards whose nodes are still to be tried, the best last.
  absl::Status outcome = absl::UnknownError("");
};

struct GrantedCall {
  NodeId node;
  std::vector<Granted*> wanted;
  uint64_t bytes = 0;
  pb::ReadGrantedRequest request;
  pb::ReadRangesResponse response;
  absl::Status status;
};

Granted RankShards(const NodeDirectory& nodes, const StoredChunk& chunk) {
  Granted granted{&chunk, std::vector<uint32_t>(chunk.stripe->shards_size())};
  std::iota(granted.unasked.begin(), granted.unasked.end(), 0);
  std::ranges::sort(granted.unasked, {}, [&](uint32_t shard) {
    return std::pair(nodes.IsHealthy(granted.range().In(shard).node()),
                     shard == chunk.location.shard());
  });
  return granted;
}

// Plans one more attempt for each chunk that is still unread and has an untried node.
std::deque<GrantedCall> PlanCalls(std::span<Granted> all) {
  std::deque<GrantedCall> calls;
  absl::flat_hash_map<NodeId, GrantedCall*> filling;
  for (Granted& each : all) {
    if (each.outcome.ok() || each.unasked.empty()) continue;
    const uint32_t shard = each.unasked.back();
    each.unasked.pop_back();
    const NodeId node = each.range().In(shard).node();
    GrantedCall*& call = filling[node];
    if (call == nullptr || call->bytes >= kCallBytes || call->wanted.size() >= kCallRanges)
      call = &calls.emplace_back(GrantedCall{.node = node});
    call->wanted.push_back(&each);
    call->bytes += each.range().length;
    pb::ReadGrantedRequest::Chunk& asked = *call->request.add_chunks();
    *asked.mutable_location() = each.chunk->location;
    asked.set_grant(each.chunk->grant);
    asked.set_index(shard);
    if (shard == each.range().shard) continue;
    for (const pb::Shard& other : each.chunk->stripe->shards()) asked.add_nodes(other.node());
  }
  return calls;
}

void RunCalls(NodeDirectory& nodes, std::deque<GrantedCall>& calls,
              const std::function<bool()>& cancelled) {
  rpc::CallGroup group;
  for (GrantedCall& call : calls) {
    call.request.set_volume(nodes.volume());
    auto prepared =
        nodes.PrepareCall(call.node, call.response, cancelled,
                          [&call](const absl::Status& status) { call.status = status; });
    call.status = prepared.status();
    if (prepared.ok()) group.Start(*std::move(prepared), call.request);
  }
  group.Wait();
}

}  // namespace

std::vector<std::pair<const StoredChunk*, absl::Status>> ReadGranted(
    NodeDirectory& nodes, std::span<const StoredChunk> chunks,
    const std::function<bool()>& cancelled,
    const std::function<bool(const StoredChunk&, std::string_view stored)>& deliver) {
  std::vector<Granted> all;
  for (const StoredChunk& chunk : chunks) {
    if (!chunk.grant.empty()) all.push_back(RankShards(nodes, chunk));
  }
  for (auto calls = PlanCalls(all); !calls.empty() && !cancelled(); calls = PlanCalls(all)) {
    RunCalls(nodes, calls, cancelled);
    for (GrantedCall& call : calls) {
      int index = 0;
      for (Granted* each : call.wanted) {
        auto bytes =
            call.status.ok() ? TakeResult(call.response, index++, each->range()) : call.status;
        if (bytes.ok() && !deliver(*each->chunk, *bytes))
          bytes = absl::DataLossError("it fails its checksum");
        if (call.status.ok() && !bytes.ok()) nodes.Suspect(StripeId{each->chunk->stripe->id()});
        each->outcome = bytes.status();
      }
    }
  }
  std::vector<std::pair<const StoredChunk*, absl::Status>> failures;
  for (const Granted& each : all) {
    if (each.outcome.ok()) continue;
    failures.emplace_back(each.chunk,
                          Error(Code::kDataLoss, "no node can give a chunk of stripe {}: {}",
                                each.chunk->stripe->id(), Message(each.outcome)));
  }
  return failures;
}

}  // namespace evenfs
