#include "absl/container/flat_hash_map.h"
#include "common/chunk/page.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/stored_chunk.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/recipes.h"
#include "server/maintenance/check/check.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// Returns the number of pages that the file has.
absl::StatusOr<uint64_t> CheckRecipe(CheckRun& run, const pb::InodeRecord& inode) {
  const InodeId id{inode.attributes().inode()};
  const auto path = [&] { return run.PathOf(id); };
  uint64_t pages = 0;
  uint64_t data_bytes = 0;
  const auto visit = [&](std::string_view key, const pb::PageLink& link) {
    ++pages;
    ASSIGN_OR_RETURN(const Slices slices, SlicesOf(run.reader(), link));
    for (const Slice& slice : slices) data_bytes += slice.length;
    const uint64_t number = keys::LastNumber(key);
    if (!IsTruncatedAway(inode, number, link) && !slices.empty() &&
        number * kPageBytes + slices.back().end() > inode.attributes().size()) {
      run.AddContradiction("recipe", path(), "has data past its end");
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(run.ForEach<pb::PageLink>(keys::PagesOf(id), visit));
  run.Compare("recipe", path, "bytes of data", inode.attributes().data_bytes(), data_bytes);
  return pages;
}

absl::Status CheckRecipes(CheckRun& run) {
  uint64_t owned = 0;
  RETURN_IF_ERROR(run.ForEach<pb::InodeRecord>(keys::kAllInodes, [&](auto, const auto& inode) {
    ASSIGN_OR_RETURN(const uint64_t pages, CheckRecipe(run, inode));
    owned += pages;
    return absl::OkStatus();
  }));
  RETURN_IF_ERROR(run.Scan(keys::kAllTrash, [&](std::string_view key, std::string_view) {
    const InodeId id{keys::LastNumber(key)};
    ASSIGN_OR_RETURN(const auto alive, run.reader().Get(keys::Inode(id)));
    ASSIGN_OR_RETURN(const uint64_t pages, alive ? 0 : run.Count(keys::PagesOf(id)));
    owned += pages;
    return absl::OkStatus();
  }));
  ASSIGN_OR_RETURN(const uint64_t all, run.Count(keys::kAllPages));
  run.Compare("recipe", [] { return "the volume"; }, "pages of files", all, owned);
  return absl::OkStatus();
}

struct StripeTotals {
  uint64_t chunks = 0;
  pb::VolumeCounters live;
  uint64_t shard_bytes = 0;
  absl::flat_hash_map<uint32_t, uint64_t> bytes_by_node;
};

absl::Status CheckStripe(CheckRun& run, const pb::StripeRecord& record, StripeTotals& totals) {
  const pb::Stripe& stripe = record.stripe();
  RETURN_IF_ERROR(ValidateStripe(stripe));
  for (const pb::Shard& shard : stripe.shards()) {
    totals.shard_bytes += shard.length();
    totals.bytes_by_node[shard.node()] += shard.length();
  }
  run.report().set_stripes(run.report().stripes() + 1);
  if (stripe.has_backup()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto chunks, ChunksOf(run.reader(), StripeId{stripe.id()}));
  uint64_t live_bytes = 0;
  for (const auto& [id, chunk, uses] : chunks) {
    RETURN_IF_ERROR(ValidateLocation(chunk.location, stripe));
    if (Raw(chunk.pool) != stripe.pool())
      return absl::DataLossError("it has a chunk of another pool");
    ++totals.chunks;
    live_bytes += CountChunk(chunk.location, uses, 1, totals.live);
  }
  run.Compare(
      "stripe", [&] { return fmt::format("stripe {}", stripe.id()); }, "live bytes",
      record.live_bytes(), live_bytes);
  return absl::OkStatus();
}

}  // namespace

absl::Status CheckContent(CheckRun& run) {
  ASSIGN_OR_RETURN(const auto counters,
                   run.reader().Require<pb::VolumeCounters>(keys::kVolumeCounters));
  RETURN_IF_ERROR(CheckRecipes(run));
  RETURN_IF_ERROR(CheckReferences(run, counters.chunks()));
  StripeTotals totals;
  RETURN_IF_ERROR(run.ForEach<pb::StripeRecord>(
      keys::kAllStripes, [&](auto, const auto& each) { return CheckStripe(run, each, totals); }));
  const auto compare = [&](std::string_view what, uint64_t recorded, uint64_t actual) {
    run.Compare("total", [] { return "the volume"; }, what, recorded, actual);
  };
  compare("chunks in stripes", run.report().chunks(), totals.chunks);
  compare("chunks", counters.chunks(), totals.chunks);
  compare("deduplicated bytes", counters.deduplicated_bytes(), totals.live.deduplicated_bytes());
  compare("compressed bytes", counters.compressed_bytes(), totals.live.compressed_bytes());
  compare("bytes in deltas", counters.delta_chunk_bytes(), totals.live.delta_chunk_bytes());
  compare("stored bytes of deltas", counters.delta_stored_bytes(),
          totals.live.delta_stored_bytes());
  compare("bytes of kept bases", counters.kept_base_bytes(), totals.live.kept_base_bytes());
  compare("raw bytes", RawBytes(counters), totals.shard_bytes);
  return run.ForEach<pb::NodeRecord>(keys::kAllNodes, [&](auto, const auto& node) {
    run.Compare(
        "total", [&] { return node.description().name(); }, "bytes of shards", node.shard_bytes(),
        totals.bytes_by_node[node.id()]);
    return absl::OkStatus();
  });
}

}  // namespace evenfs::server
