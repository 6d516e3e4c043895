#include "common/stripe/chunk_reader.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <list>

#include "common/base/units.h"
#include "common/chunk/codec.h"
#include "common/stripe/range_fetch.h"
#include "common/stripe/range_rebuild.h"

namespace evenfs {
namespace {

// Reading through a gap this small costs less than asking for another range.
constexpr uint32_t kBridgedGapBytes = 8 * kKiB;
constexpr uint32_t kLongestRangeBytes = 2 * kMiB;

// Neighbours in one shard that have not been delivered yet.
struct Span {
  ShardRange range;
  std::vector<const StoredChunk*> chunks;
};

std::vector<Span> MergeNeighbours(std::span<const StoredChunk> chunks) {
  std::vector<const StoredChunk*> sorted;
  for (const StoredChunk& chunk : chunks) sorted.push_back(&chunk);
  std::ranges::sort(sorted, {}, [](const StoredChunk* chunk) {
    return std::tuple(chunk->location.stripe(), chunk->location.shard(), chunk->location.offset());
  });
  std::vector<Span> spans;
  for (const StoredChunk* chunk : sorted) {
    const pb::ChunkLocation& at = chunk->location;
    const ShardRange* last = spans.empty() ? nullptr : &spans.back().range;
    if (last == nullptr || last->stripe->id() != at.stripe() || last->shard != at.shard() ||
        at.offset() > last->end() + kBridgedGapBytes || last->length >= kLongestRangeBytes) {
      spans.push_back({.range = {chunk->stripe.get(), at.shard(), at.offset()}});
    }
    Span& span = spans.back();
    span.range.length =
        std::max(span.range.length, at.offset() + at.stored_length() - span.range.offset);
    span.chunks.push_back(chunk);
  }
  return spans;
}

// Delivers the chunks that are intact in `bytes`, and says whether that was all of them.
bool Deliver(Span& span, std::string_view bytes, ChunkForm form, const ChunkSink& sink) {
  std::erase_if(span.chunks, [&](const StoredChunk* chunk) {
    const pb::ChunkLocation& at = chunk->location;
    const std::string_view stored =
        bytes.substr(at.offset() - span.range.offset, at.stored_length());
    if (form == ChunkForm::kAsStored && !IsIntact(stored, at)) return false;
    auto content = form == ChunkForm::kContent ? UnpackChunk(stored, at) : std::string(stored);
    if (!content.ok()) return false;
    sink(*chunk, std::move(content));
    return true;
  });
  return span.chunks.empty();
}

struct DegradedSpan {
  Span* span;
  RangeRebuild rebuild;
};

// Ranges that are fetched together, and who gets each.
struct Round {
  std::vector<ShardRange> ranges;
  std::vector<std::function<void(absl::StatusOr<std::string>)>> receivers;
};

// Adds to `round` what each rebuild needs, and drops those that have ended.
void AdvanceRebuilds(std::list<DegradedSpan>& degraded, ChunkForm form, const ChunkSink& sink,
                     Round& round) {
  degraded.remove_if([&](DegradedSpan& item) {
    const std::vector<ShardRange> wanted = item.rebuild.Advance(
        [&](std::string_view bytes) { return Deliver(*item.span, bytes, form, sink); });
    for (const ShardRange& range : wanted) {
      round.ranges.push_back(range);
      round.receivers.emplace_back([&item, range](absl::StatusOr<std::string> bytes) {
        item.rebuild.Receive(range, std::move(bytes));
      });
    }
    if (!wanted.empty()) return false;
    for (const StoredChunk* chunk : item.span->chunks) sink(*chunk, item.rebuild.Failure());
    return true;
  });
}

}  // namespace

absl::Status ValidateLocation(const pb::ChunkLocation& location, const pb::Stripe& stripe) {
  if (location.shard() < stripe.data_shards() && location.stored_length() > 0 &&
      location.length() > 0 && location.length() <= kLargestShardBytes &&
      uint64_t{location.offset()} + location.stored_length() <=
          stripe.shards(static_cast<int>(location.shard())).length()) {
    return absl::OkStatus();
  }
  return Error(Code::kDataLoss, "a chunk lies outside stripe {}", stripe.id());
}

void ReadChunks(NodeDirectory& nodes, std::span<const StoredChunk> chunks, ChunkForm form,
                const std::function<bool()>& cancelled, const ChunkSink& sink) {
  std::vector<Span> spans = MergeNeighbours(chunks);
  std::list<DegradedSpan> degraded;
  Round round;
  for (Span& span : spans) {
    if (!nodes.IsHealthy(span.range.node())) {
      degraded.push_back({&span, RangeRebuild(span.range, absl::OkStatus(), nodes)});
      continue;
    }
    round.ranges.push_back(span.range);
    round.receivers.emplace_back([&](absl::StatusOr<std::string> bytes) {
      if (bytes.ok() && Deliver(span, *bytes, form, sink)) return;
      if (bytes.ok()) nodes.Suspect(StripeId{span.range.stripe->id()});
      const absl::Status failure =
          bytes.ok() ? absl::DataLossError("a chunk fails its checksum") : bytes.status();
      if (absl::IsDataLoss(failure) || absl::IsNotFound(failure)) {
        spdlog::warn("reading around shard {} of stripe {} on node {}: {}", span.range.shard,
                     span.range.stripe->id(), Raw(span.range.node()), Message(failure));
      }
      degraded.push_back({&span, RangeRebuild(span.range, failure, nodes)});
    });
  }
  for (AdvanceRebuilds(degraded, form, sink, round); !round.ranges.empty();
       AdvanceRebuilds(degraded, form, sink, round)) {
    FetchRanges(nodes, round.ranges, cancelled,
                [&](size_t position, absl::StatusOr<std::string> bytes) {
                  round.receivers[position](std::move(bytes));
                });
    round = {};
  }
}

}  // namespace evenfs
