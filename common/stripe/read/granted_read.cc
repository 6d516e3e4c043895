#include "common/stripe/read/granted_read.h"

#include <algorithm>
#include <deque>
#include <numeric>

#include "common/chunk/codec.h"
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
  absl::flat_hash_map<uint64_t, const pb::Stripe*> listed_stripes;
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

// A grant covers the chunk's stripes as they were when it was made, and a call can list only one
// version of each stripe.
bool ListsOtherVersion(const GrantedCall& call, const StoredChunk& chunk) {
  for (const StoredChunk* each = &chunk; each != nullptr; each = each->base.get()) {
    const auto listed = call.listed_stripes.find(each->stripe->id());
    if (listed != call.listed_stripes.end() && listed->second != each->stripe.get() &&
        listed->second->SerializeAsString() != each->stripe->SerializeAsString())
      return true;
  }
  return false;
}

void AddToCall(Granted& wanted, uint32_t shard, GrantedCall& call) {
  const StoredChunk& chunk = *wanted.chunk;
  call.wanted.push_back(&wanted);
  call.bytes += MaxGrantedBytes(chunk.location);
  pb::ReadGrantedRequest::Chunk& asked = *call.request.add_chunks();
  *asked.mutable_location() = chunk.location;
  asked.set_grant(chunk.grant);
  asked.set_index(shard);
  if (NeedsExtracting(chunk)) {
    if (chunk.base != nullptr) *asked.mutable_base() = chunk.base->location;
    for (const StoredChunk* each = &chunk; each != nullptr; each = each->base.get()) {
      if (call.listed_stripes.try_emplace(each->stripe->id(), each->stripe.get()).second)
        *call.request.add_stripes() = *each->stripe;
    }
  } else if (shard != chunk.location.shard()) {
    for (const pb::Shard& other : chunk.stripe->shards()) asked.add_nodes(other.node());
  }
}

// Plans one more attempt for each chunk that is still unread and has an untried node.
std::deque<GrantedCall> PlanCalls(std::span<Granted> all) {
  constexpr int kStripesInCall = 128;
  std::deque<GrantedCall> calls;
  absl::flat_hash_map<NodeId, GrantedCall*> filling;
  for (Granted& each : all) {
    if (each.outcome.ok() || each.unasked.empty()) continue;
    const uint32_t shard = each.unasked.back();
    each.unasked.pop_back();
    const NodeId node = each.range().In(shard).node();
    GrantedCall*& call = filling[node];
    if (call == nullptr || call->bytes >= kCallBytes || call->wanted.size() >= kCallRanges ||
        call->request.stripes_size() >= kStripesInCall || ListsOtherVersion(*call, *each.chunk))
      call = &calls.emplace_back(GrantedCall{.node = node});
    AddToCall(each, shard, *call);
  }
  return calls;
}

absl::StatusOr<std::string> TakeGranted(pb::ReadRangesResponse& response, int index,
                                        const Granted& granted) {
  ShardRange range = granted.range();
  // What a node has extracted is checked by its content, and may have any length.
  if (NeedsExtracting(*granted.chunk) && index < response.results_size())
    range.length = static_cast<uint32_t>(response.results(index).data().size());
  return TakeResult(response, index, range);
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

absl::StatusOr<Buffer> UnpackExtracted(const StoredChunk& chunk, std::string_view sent) {
  const size_t length = chunk.location.length();
  ASSIGN_OR_RETURN(Buffer content, sent.size() == length ? Buffer(sent) : Decompress(sent, length));
  if (Fingerprint::Of(content.view()) == chunk.fingerprint) return content;
  return absl::DataLossError("a chunk does not match its fingerprint");
}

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
        auto bytes = call.status.ok() ? TakeGranted(call.response, index++, *each) : call.status;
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
