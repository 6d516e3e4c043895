#include <map>

#include "server/check/check.h"
#include "server/health/casualties.h"
#include "server/store/schema/keys.h"
#include "server/upkeep/audit.h"

namespace evenfs::server {
namespace {

constexpr size_t kStripesInRound = 64;

class ShardCheck {
 public:
  ShardCheck(Inspection& inspection, Metadata& metadata, Dispatcher& dispatcher, bool deep)
      : inspection_(inspection), metadata_(metadata), dispatcher_(dispatcher), deep_(deep) {}

  absl::Status Run() {
    // The shards of a stripe that nothing uses do not matter.
    RETURN_IF_ERROR(
        inspection_.ForEach<pb::StripeRecord>(keys::kAllStripes, [&](auto, auto record) {
          if (record.live_bytes() > 0) round_.push_back(std::move(record));
          return round_.size() < kStripesInRound ? absl::OkStatus() : CheckRound();
        }));
    RETURN_IF_ERROR(CheckRound());
    ASSIGN_OR_RETURN(const NodeMap nodes, dispatcher_.Look());
    for (const auto& [key, tally] : tallies_) Report(nodes[key.first].record(), key.second, tally);
    return tallies_.empty() ? absl::OkStatus() : ReportLostFiles(nodes);
  }

 private:
  struct Tally {
    uint64_t shards = 0;
    std::string first_reason;
  };

  absl::Status CheckRound() {
    ASSIGN_OR_RETURN(const auto verdicts,
                     Audit(metadata_, dispatcher_, std::exchange(round_, {}), deep_));
    for (const auto& [node, state, reason] : verdicts) {
      if (state != ShardVerdict::State::kUnchecked) {
        inspection_.report().set_shards(inspection_.report().shards() + 1);
      }
      if (state == ShardVerdict::State::kSound) continue;
      ++tallies_.try_emplace({node, state}, Tally{.first_reason = reason}).first->second.shards;
    }
    return absl::OkStatus();
  }

  void Report(const pb::NodeRecord& node, ShardVerdict::State state, const Tally& tally) {
    const std::string& name = node.description().name();
    if (state == ShardVerdict::State::kDamaged) {
      inspection_.Add("shard", name,
                      fmt::format("{} shards are missing or damaged; the first: {}", tally.shards,
                                  tally.first_reason),
                      "run 'evenfs repair', and test the node's disk");
    } else if (node.state() == pb::NODE_STATE_REMOVED) {
      inspection_.Add(
          "shard", name,
          fmt::format("{} shards of this removed node have not been rebuilt", tally.shards),
          "add a node, or run 'evenfs repair'");
    } else {
      inspection_.Add(
          "node", name,
          fmt::format("{} shards were not checked: {}", tally.shards, tally.first_reason),
          "start the node, and run fsck again");
    }
  }

  // From the store as it is now, which has the damage that was just found.
  absl::Status ReportLostFiles(const NodeMap& nodes) {
    const std::unique_ptr<Reader> reader = metadata_.Snapshot();
    const absl::Status status = ForEachFate(*reader, nodes, [&](InodeId inode, Fate fate) {
      if (fate == Fate::kLost) {
        inspection_.Add(
            "lost", PathOf(*reader, inode), "parts of it may be unreadable",
            "run 'evenfs repair'; if it is still listed, back it up again from its source "
            "(rsync needs --ignore-times), or delete it");
      }
      return dispatcher_.Check().ok();
    });
    if (!absl::IsDataLoss(status)) return status.ok() ? dispatcher_.Check() : status;
    inspection_.AddContradiction("record", "the search for lost files", Message(status));
    return absl::OkStatus();
  }

  Inspection& inspection_;
  Metadata& metadata_;
  Dispatcher& dispatcher_;
  const bool deep_;
  std::vector<pb::StripeRecord> round_;
  std::map<std::pair<NodeId, ShardVerdict::State>, Tally> tallies_;
};

}  // namespace

absl::Status CheckShards(Inspection& inspection, Metadata& metadata, Dispatcher& dispatcher,
                         bool deep) {
  return ShardCheck(inspection, metadata, dispatcher, deep).Run();
}

}  // namespace evenfs::server
