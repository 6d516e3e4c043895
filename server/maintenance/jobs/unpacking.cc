#include "server/maintenance/jobs/unpacking.h"

#include "common/base/units.h"
#include "common/chunk/frame.h"
#include "common/text/quantities.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

absl::Status RewriteWith(RepackRules rules, Job& job, const RelocationContext& context,
                         const StripeSet& stripes) {
  const auto rank = [&](const pb::StripeRecord& record, const NodeMap& nodes) {
    const bool can_go = record.live_bytes() == 0 || nodes.SpareNodes(record) >= 0;
    return can_go && stripes.contains(StripeId{record.stripe().id()}) ? std::optional(0)
                                                                      : std::nullopt;
  };
  const auto choose_action = [](const pb::StripeRecord& record, NodeMap&) {
    using enum StripeAction::Rewrite;
    return StripeAction{.rewrite = record.live_bytes() > 0 ? kYes : kNo};
  };
  rules.uses_key = rules.required = true;
  const bool frees_space = rules.needs_own_frame == nullptr;
  return Relocate(job, context, {rank, choose_action, frees_space, std::move(rules)});
}

// A pool that is low already may still give a small part of what it has left.
bool CanSpare(pb::Space space, uint64_t bytes) {
  if (bytes <= space.available_bytes() / 16) return true;
  space.set_used_bytes(space.used_bytes() + bytes);
  space.set_available_bytes(SaturatingMinus(space.available_bytes(), bytes));
  return space.available_bytes() > 0 && !IsLow(space);
}

}  // namespace

absl::Status RewriteStripes(Job& job, const RelocationContext& context, const StripeSet& stripes) {
  return RewriteWith({}, job, context, stripes);
}

// The estimate assumes that a delta's chunk compresses as well as its base, and that any chunk is a
// quarter larger alone than in a frame.
absl::Status Unpacking::Add(ChunkId id, ChunkRecords& records) {
  if (chunks_.Has(id)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const ChunkRecord* found, records.Require(id));
  const ChunkRecord chunk = *found;
  const pb::ChunkLocation& at = chunk.location;
  ASSIGN_OR_RETURN(const ChunkRecord* model,
                   records.Require(IsDelta(at) ? ChunkId{at.base()} : id));
  const uint64_t whole =
      uint64_t{at.length()} * StoredShare(model->location) / model->location.length();
  growth_[chunk.pool] += SaturatingMinus(whole + whole / 4, StoredShare(at));
  chunks_.Add(id);
  stripes_.insert(StripeId{at.stripe()});
  return absl::OkStatus();
}

absl::Status Unpacking::Run(Job& job, const RelocationContext& context,
                            std::string_view purpose) const {
  if (chunks_.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const NodeMap nodes, job.CurrentNodes());
  for (const auto& [pool, bytes] : growth_) {
    const pb::Space space = MeasureSpace(PoolOf(nodes.all(), pool));
    if (CanSpare(space, bytes)) continue;
    job.Note(fmt::format(
        "{} would take about {} more, and only {} is available; add a node or delete snapshots",
        purpose, FormatSize(bytes), FormatSize(space.available_bytes())));
    return absl::OkStatus();
  }
  const auto is_listed = [&](ChunkId id, const ChunkRecord&) { return chunks_.Has(id); };
  return RewriteWith({.needs_own_frame = is_listed}, job, context, stripes_);
}

}  // namespace evenfs::server
