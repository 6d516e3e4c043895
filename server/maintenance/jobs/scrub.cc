#include <bit>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/chunk/frame.h"
#include "common/crypto/chunk_cipher.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/chunk_table.h"
#include "server/chunks/recipes.h"
#include "server/chunks/stripe_table.h"
#include "server/maintenance/audit.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kScrubbedBytesOnNode = 16 * kMiB;
constexpr size_t kScrubbedStripes = 256;
// A deep scrub verifies few stripes at once, because a node holds each one whole in memory.
constexpr size_t kVerifiedStripes = 4;
constexpr absl::Duration kSaveInterval = absl::Minutes(1);

using Verifying = Order<pb::VerifyStripeRequest>;

bool IsToBeScrubbed(const pb::StripeRecord& record, const pb::JobProgress& progress) {
  return record.live_bytes() > 0 &&
         SerialOf(StripeId{record.stripe().id()}) < progress.end_stripe();
}

struct Round {
  std::vector<pb::StripeRecord> stripes;
  uint64_t max_bytes_on_node = 0;
};

absl::StatusOr<Round> NextRound(Job& job) {
  const uint64_t limit = job.order().automatic()
                             ? std::min(kScrubbedBytesOnNode, job.options().scrub_bytes_per_second)
                             : kScrubbedBytesOnNode;
  Round round;
  absl::flat_hash_map<uint32_t, uint64_t> bytes_on_node;
  RETURN_IF_ERROR(ForEachStripe(
      *job.metadata().Snapshot(), StripeId{job.progress().next_stripe()},
      [&](const pb::StripeRecord& record) {
        if (!IsToBeScrubbed(record, job.progress())) return true;
        for (const pb::Shard& shard : round.stripes.emplace_back(record).stripe().shards()) {
          round.max_bytes_on_node =
              std::max(round.max_bytes_on_node, bytes_on_node[shard.node()] += shard.length());
        }
        return round.max_bytes_on_node < limit &&
               round.stripes.size() < (job.order().deep() ? kVerifiedStripes : kScrubbedStripes);
      }));
  return round;
}

absl::Status RecordResult(Transaction& transaction, const Verifying& order,
                          std::span<const ChunkId> chunks) {
  const StripeId id{order.request.stripe().id()};
  ChunkTable table(transaction);
  ASSIGN_OR_RETURN(const pb::StripeRecord* record, table.stripes().Find(id));
  if (record == nullptr) return absl::OkStatus();
  RETURN_IF_ERROR(
      table.stripes().MarkShards(id, record->damaged_shards(), order.response.wrong_shards()));
  RETURN_IF_ERROR(table.stripes().MarkForged(id, order.response.forged_shards()));
  for (const uint32_t position : order.response.false_chunks()) {
    if (position >= chunks.size()) return absl::InternalError("a node names an unknown chunk");
    RETURN_IF_ERROR(table.MarkCorrupt(chunks[position], id));
  }
  return table.Flush();
}

// Adds the stripe's chunks to the request, with the bases of those that are live deltas. Returns
// the ids of the chunks.
absl::StatusOr<std::vector<ChunkId>> ListChunks(const Reader& reader,
                                                pb::VerifyStripeRequest& request) {
  ASSIGN_OR_RETURN(const auto chunks, ChunksOf(reader, StripeId{request.stripe().id()}));
  RecipeGatherer bases(reader, pb::RECIPE_DETAIL_FINGERPRINTS, *request.mutable_bases());
  std::vector<ChunkId> ids;
  for (const auto& [id, chunk, uses] : chunks) {
    ids.push_back(id);
    pb::CommitRequest::Chunk& listed = *request.add_chunks();
    listed.mutable_fingerprint()->assign(chunk.fingerprint.bytes());
    *listed.mutable_location() = chunk.location;
    if (IsDelta(chunk.location) && uses.any() && !IsEncrypted(chunk.location))
      RETURN_IF_ERROR(bases.AddChunk(ChunkId{chunk.location.base()}));
  }
  return ids;
}

// Checks parity against data, and chunks against their fingerprints. Skips stripes that have an
// unreadable shard.
absl::Status Verify(Job& job, std::span<const pb::StripeRecord> stripes) {
  ASSIGN_OR_RETURN(const NodeMap nodes, job.CurrentNodes());
  const std::unique_ptr<Reader> reader = job.metadata().Snapshot();
  std::vector<Verifying> orders;
  std::vector<std::vector<ChunkId>> chunks_of_order;
  for (const pb::StripeRecord& earlier : stripes) {
    const StripeId id{earlier.stripe().id()};
    ASSIGN_OR_RETURN(const auto record, reader->Find<pb::StripeRecord>(keys::Stripe(id)));
    if (!record || nodes.Unreadable(*record) != 0) continue;
    Verifying& order =
        orders.emplace_back(Verifying{.node = NodeId{record->stripe().shards().rbegin()->node()}});
    *order.request.mutable_stripe() = record->stripe();
    chunks_of_order.emplace_back();
    if (record->stripe().has_backup()) continue;
    ASSIGN_OR_RETURN(chunks_of_order.back(), ListChunks(*reader, order.request));
  }
  RETURN_IF_ERROR(job.dispatcher().Run(orders));
  pb::JobProgress& progress = job.progress();
  for (size_t i = 0; i < orders.size(); ++i) {
    const Verifying& order = orders[i];
    const std::string problem = Message(order.status) + order.response.read_error();
    ASSIGN_OR_RETURN(const auto still, job.metadata().Snapshot()->Get(
                                           keys::Stripe(StripeId{order.request.stripe().id()})));
    if (!still) continue;
    job.Note(problem + order.response.base_error());
    if (!order.response.base_error().empty())
      progress.set_unchecked_shards(progress.unchecked_shards() + 1);
    if (!problem.empty()) {
      progress.set_unchecked_shards(progress.unchecked_shards() +
                                    order.request.stripe().shards_size());
    } else if (const uint64_t bad =
                   order.response.wrong_shards() | order.response.forged_shards()) {
      job.Note(fmt::format("stripe {} is not as it should have been written",
                           order.request.stripe().id()));
      progress.set_damaged_shards(progress.damaged_shards() + std::popcount(bad));
      RETURN_IF_ERROR(job.metadata().CommitOrDefer([&](Transaction& transaction) {
        return RecordResult(transaction, order, chunks_of_order[i]);
      }));
    }
  }
  return absl::OkStatus();
}

absl::Status ScrubRound(Job& job, const Round& round) {
  ASSIGN_OR_RETURN(const NodeMap nodes, job.CurrentNodes());
  ASSIGN_OR_RETURN(const auto results,
                   Audit(job.metadata(), job.dispatcher(), round.stripes, /*deep=*/true));
  pb::JobProgress& progress = job.progress();
  for (const auto& [node, state, reason] : results) {
    if (state == ShardCheckResult::State::kSound) continue;
    job.Note(nodes.NameOf(node) + ": " + reason);
    if (state == ShardCheckResult::State::kDamaged) {
      progress.set_damaged_shards(progress.damaged_shards() + 1);
    } else {
      progress.set_unchecked_shards(progress.unchecked_shards() + 1);
    }
  }
  if (job.order().deep()) RETURN_IF_ERROR(Verify(job, round.stripes));
  for (const pb::StripeRecord& record : round.stripes) {
    progress.set_done_bytes(progress.done_bytes() + ShardBytes(record.stripe()));
  }
  progress.set_read_bytes(progress.done_bytes());
  progress.set_next_stripe(round.stripes.back().stripe().id() + 1);
  return absl::OkStatus();
}

absl::Status ScrubTheRest(Job& job) {
  const bool automatic = job.order().automatic();
  for (absl::Time saved = MonotonicNow();;) {
    if (automatic)
      RETURN_IF_ERROR(
          job.AwaitAbsentNodes(std::min(job.options().repair_delay, absl::Minutes(15))));
    const absl::Time start = MonotonicNow();
    ASSIGN_OR_RETURN(const Round round, NextRound(job));
    if (round.stripes.empty()) return absl::OkStatus();
    RETURN_IF_ERROR(ScrubRound(job, round));
    if (start - saved > kSaveInterval) {
      RETURN_IF_ERROR(job.Save());
      saved = start;
    }
    const absl::Duration allowed =
        absl::Seconds(round.max_bytes_on_node) / job.options().scrub_bytes_per_second;
    RETURN_IF_ERROR(job.Yield(automatic ? start + allowed - MonotonicNow() : absl::ZeroDuration()));
  }
}

absl::Status ScrubMetadata(Job& job) {
  constexpr uint64_t kMetadataScrubBytesPerSecond = 32'000'000;
  const absl::StatusOr<std::string> damage = job.metadata().Verify([&](uint64_t bytes) {
    return job.Yield(job.order().automatic() ? absl::Seconds(bytes) / kMetadataScrubBytesPerSecond
                                             : absl::ZeroDuration());
  });
  if (absl::IsCancelled(damage.status())) return damage.status();
  job.progress().set_metadata_damage(damage.value_or(""));
  job.progress().set_metadata_unchecked(!damage.ok());
  job.Note(Message(damage.status()));
  return absl::OkStatus();
}

}  // namespace

absl::Status Scrub(Job& job, Planner& planner) {
  pb::JobProgress& progress = job.progress();
  if (progress.end_stripe() == 0) {
    RETURN_IF_ERROR(ScrubMetadata(job));
    progress.set_end_stripe(planner.NextSerial());
    RETURN_IF_ERROR(job.Survey([&](const pb::StripeRecord& record) {
      if (IsToBeScrubbed(record, progress))
        progress.set_total_bytes(progress.total_bytes() + ShardBytes(record.stripe()));
    }));
    RETURN_IF_ERROR(job.Save());
  }
  if (absl::Status status = ScrubTheRest(job); !status.ok()) {
    if (absl::IsCancelled(status)) RETURN_IF_ERROR(job.Save());
    return status;
  }
  return job.metadata().CommitOrDefer([](Transaction& transaction) {
    transaction.counters().set_scrubbed_seconds(SecondsNow());
    return absl::OkStatus();
  });
}

}  // namespace evenfs::server
