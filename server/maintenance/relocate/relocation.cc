#include "server/relocate/relocation.h"

#include <set>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/store/schema/stripes.h"
#include "server/relocate/dropper.h"
#include "server/maintenance/relocate/mover.h"
#include "server/maintenance/relocate/rewriter.h"
#include "server/upkeep/sweep.h"
#include "server/maintenance/schedule/job_triggers.h"

namespace evenfs::server {
namespace {

using Rewrite = Prescription::Rewrite;

constexpr size_t kStripesSeenInStep = 16'384;
constexpr size_t kDropsInStep = 1024;
constexpr size_t kMostExceptions = 65'536;

class Relocation {
 public:
  Relocation(Job& job, const RelocationPolicy& policy) : job_(job), policy_(policy) {}

  absl::StatusOr<pb::JobProgress> Forecast() {
    ASSIGN_OR_RETURN(NodeMap nodes, job_.Look());
    predicament_ = PredicamentOf(nodes);
    ranks_.clear();
    needy_ = 0;
    pb::JobProgress forecast;
    RETURN_IF_ERROR(job_.Survey([&](const pb::StripeRecord& record) {
      if (const std::optional<int> rank = policy_.rank(record, nodes))
        Foresee(record, *rank, nodes, forecast);
    }));
    return forecast;
  }

  absl::Status Run() {
    pb::JobProgress& progress = job_.progress();
    for (bool again = true; again;) {
      const absl::Time start = MonotonicNow();
      ASSIGN_OR_RETURN(const pb::JobProgress forecast, Forecast());
      progress.set_total_bytes(progress.done_bytes() + forecast.total_bytes());
      progress.set_stripes_left(needy_);
      next_forecast_ = MonotonicNow() + 20 * (MonotonicNow() - start);
      changed_ = false;
      RETURN_IF_ERROR(GoThroughRanks());
      again = changed_;
    }
    return absl::OkStatus();
  }

 private:
  uint64_t PredicamentOf(const NodeMap& nodes) const {
    return Predicament(nodes, job_.core().metadata.ledger(), job_.options());
  }

  bool IsDroppable(const pb::StripeRecord& record) const {
    return record.live_bytes() == 0 && !pinned_.contains(StripeId{record.stripe().id()});
  }

  // Where no shard can be decoded whole, its chunks often still can.
  Prescription Prescribe(const pb::StripeRecord& record, NodeMap& nodes) const {
    if (undecodable_.contains(StripeId{record.stripe().id()})) return {.rewrite = Rewrite::kYes};
    return policy_.prescribe(record, nodes);
  }

  void Foresee(const pb::StripeRecord& record, int rank, NodeMap& nodes,
               pb::JobProgress& forecast) {
    if (IsDroppable(record)) {
      ranks_.insert(rank);
      forecast.set_freed_bytes(forecast.freed_bytes() + ShardBytes(record.stripe()));
      return;
    }
    const Prescription prescription = Prescribe(record, nodes);
    const bool has_moves = !prescription.moves.empty();
    if (has_moves || prescription.rewrite != Rewrite::kNo) ranks_.insert(rank);
    if (has_moves || prescription.rewrite == Rewrite::kYes || prescription.falls_short) ++needy_;
    if (prescription.falls_short) forecast.set_stripes_left(forecast.stripes_left() + 1);
    if (prescription.rewrite != Rewrite::kNo) {
      if (record.stripe().has_copy()) return;
      forecast.set_rewritten_bytes(forecast.rewritten_bytes() + record.live_bytes());
      forecast.set_total_bytes(forecast.total_bytes() + record.live_bytes());
      return;
    }
    for (const auto& [index, to] : prescription.moves) {
      AddTransfer(forecast, nodes, record.stripe().shards(index), to);
      forecast.set_total_bytes(forecast.total_bytes() + record.stripe().shards(index).length());
    }
  }

  absl::Status GoThroughRanks() {
    for (const int rank : ranks_) {
      for (std::optional<StripeId> from = StripeId{}; from;) {
        ASSIGN_OR_RETURN(from, Step(rank, *from));
        RETURN_IF_ERROR(job_.Yield());
        // Something more urgent may have come up.
        ASSIGN_OR_RETURN(const NodeMap nodes, job_.Look());
        if (PredicamentOf(nodes) != predicament_ && MonotonicNow() > next_forecast_) {
          changed_ = true;
          return absl::OkStatus();
        }
      }
      if (std::exchange(copy_needs_renewal_, false) &&
          std::exchange(renewed_in_, predicament_) != predicament_) {
        job_.Note(Message(job_.core().copier.Renew(job_.dispatcher().poll())));
        changed_ = true;
      }
    }
    if (changed_) job_.Note(Message(SweepLitter(job_)));
    return absl::OkStatus();
  }

  // Half of each reserve is left to the metadata copy, without which nothing can be deleted. For
  // the same reason, none is lent while earlier deletions are stuck.
  absl::StatusOr<std::pair<NodeMap, bool>> FindRoom() {
    const auto is_tight = [&](const NodeMap& nodes) {
      return std::ranges::any_of(PoolsOf(nodes.all()), [&](const Pool& pool) {
        return job_.core().planner.Room(pool).value_or(UINT64_MAX) < Rewriter::kBundleBytes;
      });
    };
    ASSIGN_OR_RETURN(NodeMap nodes, job_.Look());
    if (!is_tight(nodes)) return std::pair(std::move(nodes), false);
    const absl::Status swept = SweepLitter(job_);
    job_.Note(Message(swept));
    ASSIGN_OR_RETURN(nodes, job_.Look());
    const bool borrow = policy_.frees_room && swept.ok() && is_tight(nodes);
    if (borrow) nodes.OpenReserves(/*share=*/0.5, /*beyond_capacity=*/8 * kMiB);
    return std::pair(std::move(nodes), borrow);
  }

  // Returns where the next step begins.
  absl::StatusOr<std::optional<StripeId>> Step(int rank, StripeId from) {
    ASSIGN_OR_RETURN(auto room, FindRoom());
    NodeMap& nodes = room.first;
    Mover mover(job_, nodes);
    Rewriter rewriter(job_, nodes, room.second);
    std::vector<StripeId> dead;
    std::optional<StripeId> next;
    size_t seen = 0;
    const std::unique_ptr<Reader> reader = job_.core().metadata.Snapshot();
    RETURN_IF_ERROR(
        ForEachStripe(*reader, from, [&](const pb::StripeRecord& record) -> absl::StatusOr<bool> {
          const StripeId id{record.stripe().id()};
          if (++seen > kStripesSeenInStep || mover.IsFull() || rewriter.IsFull() ||
              dead.size() == kDropsInStep) {
            next = id;
          } else if (policy_.rank(record, nodes) != rank) {
            return true;
          } else if (IsDroppable(record)) {
            dead.push_back(id);
          } else if (const Prescription chosen = Prescribe(record, nodes);
                     chosen.rewrite == Rewrite::kNo) {
            for (const auto& [index, to] : chosen.moves) mover.Add(record, index, to);
          } else if (record.stripe().has_copy()) {
            copy_needs_renewal_ = true;
          } else {
            RETURN_IF_ERROR(rewriter.Add(*reader, record, chosen.rewrite == Rewrite::kOnlyToSave));
          }
          return !next;
        }));

    const size_t shunned = job_.shunned();
    ASSIGN_OR_RETURN(const std::vector<StripeId> pinned, DropDeadStripes(job_, dead));
    std::vector<StripeId> undecodable;
    ASSIGN_OR_RETURN(const uint64_t shards, mover.Run(undecodable));
    ASSIGN_OR_RETURN(const uint64_t chunks, rewriter.Run());
    changed_ |= shards + chunks > 0 || dead.size() > pinned.size() || job_.shunned() > shunned;
    Remember(pinned, pinned_);
    Remember(undecodable, undecodable_);
    return next;
  }

  void Remember(std::span<const StripeId> stripes, absl::flat_hash_set<StripeId>& exceptions) {
    for (const StripeId id : stripes) {
      changed_ |= exceptions.size() < kMostExceptions && exceptions.insert(id).second;
    }
  }

  Job& job_;
  const RelocationPolicy& policy_;
  absl::flat_hash_set<StripeId> pinned_;
  absl::flat_hash_set<StripeId> undecodable_;
  std::optional<uint64_t> renewed_in_;
  bool copy_needs_renewal_ = false;

  // From the last forecast.
  std::set<int> ranks_;
  uint64_t needy_ = 0;
  uint64_t predicament_ = 0;
  absl::Time next_forecast_;
  bool changed_ = false;  // Since then.
};

}  // namespace

void Prescription::Move(pb::Stripe& stripe, int index, NodeId to, NodeMap& nodes) {
  pb::Shard& shard = *stripe.mutable_shards(index);
  nodes.Charge(NodeId{shard.node()}, -int64_t{shard.length()});
  nodes.Charge(to, shard.length());
  shard.set_node(Raw(to));
  moves.emplace_back(index, to);
}

absl::StatusOr<pb::JobProgress> Forecast(Job& job, const RelocationPolicy& policy) {
  return Relocation(job, policy).Forecast();
}

absl::Status Relocate(Job& job, const RelocationPolicy& policy) {
  if (job.order().dry_run()) {
    ASSIGN_OR_RETURN(const pb::JobProgress forecast, Forecast(job, policy));
    job.progress().MergeFrom(forecast);
    return absl::OkStatus();
  }
  RETURN_IF_ERROR(Relocation(job, policy).Run());
  if (job.order().automatic() && job.progress().done_bytes() == 0) return absl::OkStatus();
  // Until the copy has the new places, a recovery would count on the old ones.
  Core& core = job.core();
  job.Note(Message(core.copier.AwaitLatest(job.dispatcher().poll())));
  return job.dispatcher().Check();
}

}  // namespace evenfs::server
