#include <bit>
#include <map>

#include "common/stripe/node_directory.h"
#include "proto/node.pb.h"
#include "server/check/check.h"
#include "server/members/registry.h"
#include "server/query/slices.h"
#include "server/store/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kStripesInRound = 64;
constexpr size_t kMostRememberedStripes = 1'000'000;

class ShardCheck {
 public:
  ShardCheck(Inspection& inspection, Metadata& metadata, std::span<const pb::NodeStatus> nodes,
             bool deep)
      : inspection_(inspection),
        metadata_(metadata),
        deep_(deep),
        directory_(metadata.volume().id()) {
    const pb::ClusterState cluster = AddressesOf(nodes);
    for (const pb::NodeAddress& node : cluster.nodes()) {
      nodes_[node.id()] = {.name = node.name(), .unreachable = node.up() ? "" : "it is down"};
    }
    directory_.Update(cluster);
  }

  absl::Status Run() {
    // The shards of a stripe that nothing uses do not matter.
    RETURN_IF_ERROR(
        inspection_.ForEach<pb::StripeRecord>(keys::kAllStripes, [&](auto, auto record) {
          if (record.live_bytes() > 0) round_.push_back(std::move(record));
          return round_.size() < kStripesInRound ? absl::OkStatus() : CheckRound();
        }));
    RETURN_IF_ERROR(CheckRound());
    for (const auto& [id, node] : nodes_) Report(node);
    if (lost_by_stripe_.empty()) return absl::OkStatus();
    return inspection_.ForEach<pb::InodeRecord>(
        keys::kAllInodes, [&](auto, const auto& inode) { return ReportIfAffected(inode); });
  }

 private:
  struct Node {
    std::string name;
    std::string unreachable;  // Why, if it is.
    uint64_t unchecked = 0;
    uint64_t damaged = 0;
    std::string first_damage;
  };
  struct Question {
    pb::CheckShardsRequest request;
    pb::CheckShardsResponse response;
  };

  std::map<uint32_t, Question> MakeQuestions() {
    std::map<uint32_t, Question> questions;
    for (const pb::StripeRecord& record : round_) {
      for (int index = 0; index < record.stripe().shards_size(); ++index) {
        pb::CheckShardsRequest& request = questions[record.stripe().shards(index).node()].request;
        request.set_deep(deep_);
        pb::ShardHeader& header = *request.add_shards();
        header.set_volume(directory_.volume());
        *header.mutable_stripe() = record.stripe();
        header.set_index(index);
      }
    }
    return questions;
  }

  absl::Status CheckRound() {
    std::map<uint32_t, Question> questions = MakeQuestions();
    rpc::CallGroup calls;
    for (auto& [id, question] : questions) {
      Node& node = nodes_[id];
      if (!node.unreachable.empty()) continue;
      const auto done = [&node](const absl::Status& status) { node.unreachable = Message(status); };
      auto call =
          directory_.PrepareCall(NodeId{id}, question.response, inspection_.cancelled(), done);
      if (call.ok()) {
        calls.Start(*std::move(call), question.request);
      } else {
        done(call.status());
      }
    }
    calls.Wait();
    if (inspection_.cancelled()()) return absl::CancelledError("");

    std::map<uint32_t, int> answers_taken;
    for (const pb::StripeRecord& record : std::exchange(round_, {})) {
      uint64_t damaged = record.damaged_shards();
      for (int index = 0; index < record.stripe().shards_size(); ++index) {
        const uint32_t id = record.stripe().shards(index).node();
        Judge(nodes_[id], questions[id].response, answers_taken[id]++, uint64_t{1} << index,
              damaged);
      }
      RETURN_IF_ERROR(Record(record, damaged));
    }
    return absl::OkStatus();
  }

  // Only a deep check can clear a shard that one has found damaged.
  void Judge(Node& node, const pb::CheckShardsResponse& response, int position, uint64_t bit,
             uint64_t& damaged) {
    if (position >= response.problems_size()) {
      ++node.unchecked;
      return;
    }
    inspection_.report().set_shards(inspection_.report().shards() + 1);
    const std::string& problem = response.problems(position);
    if (deep_) damaged &= ~bit;
    if (!problem.empty()) damaged |= bit;
    if ((damaged & bit) == 0) return;
    if (node.damaged++ == 0) node.first_damage = problem.empty() ? "found earlier" : problem;
  }

  absl::Status Record(const pb::StripeRecord& record, uint64_t damaged) {
    const pb::Stripe& stripe = record.stripe();
    if (damaged != 0 && lost_by_stripe_.size() < kMostRememberedStripes) {
      const bool lost =
          stripe.shards_size() - std::popcount(damaged) < int64_t{stripe.data_shards()};
      lost_by_stripe_[stripe.id()] = lost ? damaged : 0;
    }
    if (damaged == record.damaged_shards()) return absl::OkStatus();
    return metadata_.Commit([&](Transaction& transaction) {
      const std::string key = keys::Stripe(StripeId{stripe.id()});
      ASSIGN_OR_RETURN(auto current, transaction.Require<pb::StripeRecord>(key));
      current.set_damaged_shards(damaged);
      transaction.Put(key, current);
      return absl::OkStatus();
    });
  }

  void Report(const Node& node) {
    if (node.unchecked > 0) {
      inspection_.Add(
          "node", node.name,
          fmt::format("{} shards were not checked: {}", node.unchecked, node.unreachable),
          "start the node, and run fsck again");
    }
    if (node.damaged > 0) {
      inspection_.Add("shard", node.name,
                      fmt::format("{} shards are missing or damaged; the first: {}", node.damaged,
                                  node.first_damage),
                      "test its disk, and mend the files that are listed; if you restore the "
                      "shards instead, run fsck --deep");
    }
  }

  absl::Status ReportIfAffected(const pb::InodeRecord& inode) {
    bool affected = false;
    bool lost = false;
    absl::Status status;
    const auto visit = [&](const FileSlice& slice) {
      const auto chunk = inspection_.reader().Require<pb::ChunkRecord>(keys::Chunk(slice.chunk));
      status = chunk.status();
      if (!chunk.ok()) return false;
      const auto found = lost_by_stripe_.find(chunk->location().stripe());
      if (found == lost_by_stripe_.end()) return true;
      affected = true;
      lost = (found->second >> chunk->location().shard() & 1) != 0;
      return !lost;
    };
    RETURN_IF_ERROR(VisitSlices(inspection_.reader(), inode, 0, inode.attributes().size(), visit));
    if (!affected) return status;
    inspection_.Add(
        lost ? "lost" : "endangered", inspection_.PathOf(InodeId{inode.attributes().inode()}),
        lost ? "parts of it may be unreadable" : "can be read, but has lost redundancy",
        lost ? "back it up again from its source (rsync needs --ignore-times), or delete it"
             : "back it up again (rsync needs --ignore-times), which stores its data anew");
    return status;
  }

  Inspection& inspection_;
  Metadata& metadata_;
  const bool deep_;
  NodeDirectory directory_;
  std::map<uint32_t, Node> nodes_;
  std::vector<pb::StripeRecord> round_;
  // For each damaged stripe, the shards that cannot be decoded either.
  absl::flat_hash_map<uint64_t, uint64_t> lost_by_stripe_;
};

}  // namespace

absl::Status CheckShards(Inspection& inspection, Metadata& metadata,
                         std::span<const pb::NodeStatus> nodes, bool deep) {
  return ShardCheck(inspection, metadata, nodes, deep).Run();
}

}  // namespace evenfs::server
