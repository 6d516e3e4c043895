#include <map>

#include "server/maintenance/audit.h"
#include "server/maintenance/check/check.h"
#include "server/maintenance/health/affected_files.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kStripesInRound = 64;

class ShardCheck {
 public:
  ShardCheck(CheckRun& run, Metadata& metadata, Dispatcher& dispatcher, bool deep)
      : run_(run), metadata_(metadata), dispatcher_(dispatcher), deep_(deep) {}

  absl::Status Run() {
    // The shards of a stripe that nothing uses do not matter.
    RETURN_IF_ERROR(run_.ForEach<pb::StripeRecord>(keys::kAllStripes, [&](auto, auto record) {
      if (record.live_bytes() > 0) round_.push_back(std::move(record));
      return round_.size() < kStripesInRound ? absl::OkStatus() : CheckRound();
    }));
    RETURN_IF_ERROR(CheckRound());
    ASSIGN_OR_RETURN(const NodeMap nodes, dispatcher_.CurrentNodes());
    for (const auto& [key, tally] : tallies_) Report(nodes[key.first].record(), key.second, tally);
    return tallies_.empty() ? absl::OkStatus() : ReportLostFiles(nodes);
  }

 private:
  struct Tally {
    uint64_t shards = 0;
    std::string first_reason;
  };

  absl::Status CheckRound() {
    ASSIGN_OR_RETURN(const auto results,
                     Audit(metadata_, dispatcher_, std::exchange(round_, {}), deep_));
    for (const auto& [node, state, reason] : results) {
      if (state != ShardCheckResult::State::kUnchecked) {
        run_.report().set_shards(run_.report().shards() + 1);
      }
      if (state == ShardCheckResult::State::kSound) continue;
      ++tallies_.try_emplace({node, state}, Tally{.first_reason = reason}).first->second.shards;
    }
    return absl::OkStatus();
  }

  void Report(const pb::NodeRecord& node, ShardCheckResult::State state, const Tally& tally) {
    const std::string& name = node.description().name();
    if (state == ShardCheckResult::State::kDamaged) {
      run_.Add("shard", name,
               fmt::format("{} shards are missing or damaged; the first: {}", tally.shards,
                           tally.first_reason),
               "run 'evenfs repair', and test the node's disk");
    } else if (IsRemoved(node)) {
      run_.Add("shard", name,
               fmt::format("{} shards of this removed node have not been rebuilt", tally.shards),
               "add a node, or run 'evenfs repair'");
    } else {
      run_.Add("node", name,
               fmt::format("{} shards were not checked: {}", tally.shards, tally.first_reason),
               "start the node, and run fsck again");
    }
  }

  // Reads a new snapshot of the store, which has the damage that this run has just recorded.
  absl::Status ReportLostFiles(const NodeMap& nodes) {
    const std::unique_ptr<Reader> reader = metadata_.Snapshot();
    const absl::Status status =
        ForEachFileReadability(*reader, nodes, [&](InodeId inode, Readability readability) {
          if (readability == Readability::kLost) {
            run_.Add("lost", PathOf(*reader, inode), "parts of it may be unreadable",
                     "run 'evenfs repair'; if it is still listed, back it up again from its source "
                     "(rsync needs --ignore-times), or delete it");
          }
          return dispatcher_.Check().ok();
        });
    if (!absl::IsDataLoss(status)) return status.ok() ? dispatcher_.Check() : status;
    run_.AddContradiction("record", "the search for lost files", Message(status));
    return absl::OkStatus();
  }

  CheckRun& run_;
  Metadata& metadata_;
  Dispatcher& dispatcher_;
  const bool deep_;
  std::vector<pb::StripeRecord> round_;
  std::map<std::pair<NodeId, ShardCheckResult::State>, Tally> tallies_;
};

}  // namespace

absl::Status CheckShards(CheckRun& run, Metadata& metadata, Dispatcher& dispatcher, bool deep) {
  return ShardCheck(run, metadata, dispatcher, deep).Run();
}

}  // namespace evenfs::server
