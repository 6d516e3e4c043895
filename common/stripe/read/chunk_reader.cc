#include "common/stripe/read/chunk_reader.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/chunk/codec.h"
#include "common/stripe/read/granted_read.h"
#include "common/stripe/read/range_rebuild.h"
#include "common/stripe/read/replica_routing.h"
#include "common/stripe/read/shared_fetch.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {
namespace {

// Reading through a gap this small costs less than asking for another range.
constexpr uint32_t kBridgedGapBytes = 8 * kKiB;
constexpr uint32_t kMaxRangeBytes = 2 * kMiB;
constexpr absl::Duration kReviewInterval = absl::Milliseconds(20);

// Neighbouring chunks in one shard that are fetched as one range and are not yet delivered.
struct Span {
  ShardRange range;
  std::vector<const StoredChunk*> chunks;
  bool settled = false;
  Hedger::Route route = Hedger::Route::kDirect;
  bool awaits_own = false;
  std::unique_ptr<RangeRebuild> rebuild;
  std::vector<NodeId> awaited_helpers;
};

std::vector<Span> MergeNeighbours(std::span<const StoredChunk> chunks) {
  std::vector<const StoredChunk*> sorted;
  for (const StoredChunk& chunk : chunks) {
    if (chunk.grant.empty()) sorted.push_back(&chunk);
  }
  std::ranges::sort(sorted, {}, [](const StoredChunk* chunk) {
    return std::tuple(chunk->location.stripe(), chunk->location.shard(), chunk->location.offset());
  });
  std::vector<Span> spans;
  for (const StoredChunk* chunk : sorted) {
    const pb::ChunkLocation& at = chunk->location;
    const ShardRange* last = spans.empty() ? nullptr : &spans.back().range;
    if (last == nullptr || last->stripe->id() != at.stripe() || last->shard != at.shard() ||
        last->node() != NodeOf(*chunk) || at.offset() > last->end() + kBridgedGapBytes ||
        last->length >= kMaxRangeBytes) {
      spans.push_back({.range = {chunk->stripe.get(), at.shard(), at.offset()}});
    }
    Span& span = spans.back();
    span.range.length =
        std::max(span.range.length, at.offset() + at.stored_length() - span.range.offset);
    span.chunks.push_back(chunk);
  }
  return spans;
}

}  // namespace

// The state of one call of Read. Each span is read from its own node, or decoded from other shards,
// or both. The first result that passes verification is used.
class ChunkReader::ReadOperation {
 public:
  ReadOperation(ChunkReader& reader, std::span<const StoredChunk> chunks, ChunkForm form,
                const std::function<bool()>& cancelled, const ChunkSink& sink)
      : reader_(reader),
        form_(form),
        sink_(sink),
        spans_(MergeNeighbours(chunks)),
        fetcher_(reader.nodes_, reader.ranges_, cancelled) {}

  void Run() {
    Begin();
    while (!fetcher_.idle()) {
      fetcher_.Step(kReviewInterval);
      if (std::exchange(has_withdrawn_requests_, false)) fetcher_.CancelWithdrawn();
      if (reader_.hedge_ && MonotonicNow() >= states_.now + kReviewInterval) ReviewRoutes();
    }
  }

 private:
  using Route = Hedger::Route;

  // Chooses all routes before sending anything, so that it is known which ranges are worth caching.
  void Begin() {
    Hedger::NodeStates planned = states_;
    for (Span& span : spans_) {
      hedger_.NoteTraffic(span.range.length, 0);
      reader_.nodes_.hot_spots().NoteRead({StripeId{span.range.stripe->id()}, span.range.shard},
                                          span.range.offset, span.range.length);
      if (!reader_.nodes_.IsHealthy(span.range.node())) {
        span.route = Route::kDecode;
      } else if (reader_.hedge_) {
        span.route = hedger_.Choose(span.range, /*asked=*/false, planned);
      }
    }
    for (const auto& [node, reading] : states_.readings) {
      if (states_.unfit.contains(node) || hedger_.IsAvoided(node, states_.now))
        avoided_.insert(node);
    }
    for (Span& span : spans_) {
      if (span.route == Route::kDirect || span.route == Route::kRace) RequestFromOwnNode(span);
      if (span.route == Route::kTrial) RequestSample(span);
    }
    for (Span& span : spans_) {
      if (span.route != Route::kDirect) BeginRebuild(span, absl::OkStatus());
    }
  }

  void ReviewRoutes() {
    states_ = hedger_.Look(MonotonicNow());
    trials_over_ = states_.now > trials_end_;
    if (states_.doubtful.empty()) return;
    const auto is_unfit = [&](NodeId node) {
      return states_.unfit.contains(node) || states_.lagging.contains(node);
    };
    Hedger::NodeStates planned = states_;
    for (Span& span : spans_) {
      if (span.settled) continue;
      if (span.rebuild == nullptr) {
        span.route = hedger_.Choose(span.range, /*asked=*/true, planned);
        if (span.route != Route::kDirect) BeginRebuild(span, absl::OkStatus());
      } else if (std::ranges::any_of(span.awaited_helpers, is_unfit)) {
        Advance(span);
      }
    }
  }

  bool IsWorthCaching(const ShardRange& range) const {
    if (avoided_.empty() || avoided_.contains(range.node())) return false;
    const auto shards = range.stripe->shards().begin();
    return std::any_of(shards, shards + range.stripe->data_shards(), [&](const pb::Shard& shard) {
      return avoided_.contains(NodeId{shard.node()});
    });
  }

  void Request(RangeRequest wanted, bool through_cache) {
    const NodeId node = wanted.range.node();
    const uint64_t bytes = fetcher_.Add(std::move(wanted), through_cache);
    states_.readings[node].awaited_bytes += bytes;
    hedger_.NoteTraffic(0, bytes);
  }

  void RequestFromOwnNode(Span& span) {
    span.awaits_own = true;
    const auto receive = [this, &span](const absl::StatusOr<std::string>& bytes) {
      ReceiveFromOwnNode(span, bytes);
    };
    Request({span.range, receive, &span.settled}, IsWorthCaching(span.range));
  }

  void RequestSample(const Span& span) {
    const auto [sample, limit] = Hedger::TrialFor(span.range, states_);
    const absl::Time end = MonotonicNow() + limit;
    trials_end_ = std::max(trials_end_, end);
    const auto receive = [this, node = sample.node(),
                          end](const absl::StatusOr<std::string>& bytes) {
      if (bytes.ok() && MonotonicNow() <= end) hedger_.NoteRecovery(node);
    };
    Request({sample, receive, &trials_over_}, /*through_cache=*/false);
  }

  // Delivers the chunks that are intact in `bytes`. Returns true if none of the span's remain.
  bool Deliver(Span& span, std::string_view bytes) const {
    std::erase_if(span.chunks, [&](const StoredChunk* chunk) {
      const pb::ChunkLocation& at = chunk->location;
      return reader_.Deliver(
          *chunk, bytes.substr(at.offset() - span.range.offset, at.stored_length()), form_, sink_);
    });
    return span.chunks.empty();
  }

  void ReceiveFromOwnNode(Span& span, const absl::StatusOr<std::string>& bytes) {
    span.awaits_own = false;
    if (span.settled) return;
    if (bytes.ok() && span.rebuild == nullptr && states_.lagging.contains(span.range.node()))
      hedger_.NoteDirectAnswer(span.range.node());
    if (bytes.ok() && Deliver(span, *bytes)) return Settle(span);
    if (bytes.ok()) reader_.nodes_.Suspect(StripeId{span.range.stripe->id()});
    const absl::Status failure =
        bytes.ok() ? absl::DataLossError("a chunk fails its checksum") : bytes.status();
    if ((absl::IsDataLoss(failure) || absl::IsNotFound(failure)) &&
        reader_.nodes_.ShouldLogDamage(StripeId{span.range.stripe->id()}, span.range.shard)) {
      spdlog::warn("reading around shard {} of stripe {} on node {}: {}", span.range.shard,
                   span.range.stripe->id(), Raw(span.range.node()), Message(failure));
    }
    if (span.rebuild == nullptr) {
      BeginRebuild(span, failure);
    } else if (span.awaited_helpers.empty()) {
      Advance(span);
    }
  }

  void BeginRebuild(Span& span, absl::Status failure) {
    if (span.awaits_own) failure = absl::DeadlineExceededError("its node is late");
    span.rebuild = std::make_unique<RangeRebuild>(
        span.range, failure, reader_.nodes_,
        [&](const ShardRange& helper) { return Hedger::Cost(helper, states_); });
    Advance(span);
  }

  RangeRebuild::Verifier VerifierFor(Span& span) {
    return [this, &span](std::string_view bytes) { return Deliver(span, bytes); };
  }

  void Advance(Span& span) {
    for (const ShardRange& range : span.rebuild->Advance(VerifierFor(span))) {
      span.awaited_helpers.push_back(range.node());
      Request(
          {range, std::bind_front(&ReadOperation::ReceiveFromHelper, this, std::ref(span), range),
           &span.settled},
          /*through_cache=*/true);
    }
    if (span.chunks.empty()) return Settle(span);
    if (span.awaits_own || !span.awaited_helpers.empty()) return;
    // Drop the cached ranges, because a damaged shard may be repaired before the next attempt.
    reader_.ranges_.Forget(*span.range.stripe);
    for (const StoredChunk* chunk : span.chunks) sink_(*chunk, span.rebuild->Failure());
    Settle(span);
  }

  void ReceiveFromHelper(Span& span, const ShardRange& range, absl::StatusOr<std::string> bytes) {
    if (span.settled) return;
    std::erase(span.awaited_helpers, range.node());
    span.rebuild->Receive(range, std::move(bytes));
    if (span.awaited_helpers.empty()) {
      Advance(span);
    } else if (span.rebuild->Decode(VerifierFor(span))) {
      Settle(span);
    }
  }

  void Settle(Span& span) {
    span.settled = true;
    span.rebuild = nullptr;
    has_withdrawn_requests_ |= span.awaits_own || !span.awaited_helpers.empty();
    if (span.awaits_own && span.route == Route::kRace)
      hedger_.NoteLoss(span.range.node(), MonotonicNow());
  }

  ChunkReader& reader_;
  Hedger& hedger_ = reader_.hedger_;
  const ChunkForm form_;
  const ChunkSink& sink_;
  Hedger::NodeStates states_ = hedger_.Look(MonotonicNow());
  absl::flat_hash_set<NodeId> avoided_;
  std::vector<Span> spans_;
  SharedFetcher fetcher_;
  bool has_withdrawn_requests_ = false;
  absl::Time trials_end_ = absl::InfinitePast();
  bool trials_over_ = false;
};

absl::StatusOr<Buffer> ChunkReader::Unpack(const StoredChunk& chunk, std::string_view stored,
                                           ChunkForm form) const {
  if (NeedsExtracting(chunk)) return UnpackExtracted(chunk, stored);
  if (form == ChunkForm::kAsStored) {
    if (IsIntact(stored, chunk.location)) return Buffer(stored);
    return absl::DataLossError("a chunk fails its checksum");
  }
  return cipher_ != nullptr ? cipher_->Unpack(chunk.fingerprint, stored, chunk.location)
                            : UnpackChunk(stored, chunk.location);
}

bool ChunkReader::Deliver(const StoredChunk& chunk, std::string_view stored, ChunkForm form,
                          const ChunkSink& sink) const {
  absl::StatusOr<Buffer> bytes = Unpack(chunk, stored, form);
  if (!bytes.ok()) return false;
  if (local_cache_ != nullptr && !NeedsExtracting(chunk)) local_cache_->Keep(chunk, stored);
  sink(chunk, std::move(bytes));
  return true;
}

void ChunkReader::Read(std::span<const StoredChunk> chunks, ChunkForm form,
                       const std::function<bool()>& cancelled, const ChunkSink& sink) {
  std::vector<StoredChunk> uncached;
  if (local_cache_ != nullptr) {
    for (const StoredChunk& chunk : chunks) {
      absl::StatusOr<Buffer> bytes;
      if (const auto stored = NeedsExtracting(chunk) ? std::nullopt : local_cache_->Find(chunk))
        bytes = Unpack(chunk, *stored, form);
      if (bytes.ok()) nodes_.downlink().Refund(chunk.location.stored_length());
      bytes.ok() ? sink(chunk, std::move(bytes)) : uncached.push_back(chunk);
    }
    chunks = uncached;
  }
  if (!nodes_.hot_spots().has_replicas()) return Fetch(chunks, form, cancelled, sink);

  // A hot replica may have been dropped, so chunks that fail are read again from their own nodes.
  // A chunk that has moved may be listed twice, with its old place and its new one.
  const auto identify = [](const StoredChunk& chunk) {
    return std::pair(chunk.id, chunk.location.stripe());
  };
  absl::flat_hash_set<std::pair<ChunkId, uint64_t>> failed;
  Fetch(RouteToReplicas(chunks, nodes_), form, cancelled,
        [&](const StoredChunk& chunk, absl::StatusOr<Buffer> bytes) {
          if (bytes.ok()) return sink(chunk, std::move(bytes));
          failed.insert(identify(chunk));
        });
  std::vector<StoredChunk> again;
  std::ranges::copy_if(chunks, std::back_inserter(again),
                       [&](const StoredChunk& chunk) { return failed.contains(identify(chunk)); });
  Fetch(again, form, cancelled, sink);
}

void ChunkReader::Fetch(std::span<const StoredChunk> chunks, ChunkForm form,
                        const std::function<bool()>& cancelled, const ChunkSink& sink) {
  if (chunks.empty()) return;
  ReadOperation(*this, chunks, form, cancelled, sink).Run();
  const auto deliver = [&](const StoredChunk& chunk, std::string_view stored) {
    return Deliver(chunk, stored, form, sink);
  };
  for (const auto& [chunk, failure] : ReadGranted(nodes_, chunks, cancelled, deliver))
    sink(*chunk, failure);
}

}  // namespace evenfs
