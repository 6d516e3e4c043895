#include "server/maintenance/sweep.h"

#include "server/maintenance/audit.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

using Listing = Order<pb::ListShardsRequest>;
using Deletion = Order<pb::DeleteShardsRequest>;

// Sends `request` to every node that is up, and returns the orders that succeeded.
template <typename AnOrder>
absl::StatusOr<std::vector<AnOrder>> AskAll(Job& job, const decltype(AnOrder::request)& request) {
  ASSIGN_OR_RETURN(const NodeMap nodes, job.CurrentNodes());
  std::vector<AnOrder> orders;
  for (const pb::NodeStatus& node : nodes.all()) {
    if (node.up()) orders.push_back({.node = NodeId{node.record().id()}, .request = request});
  }
  RETURN_IF_ERROR(job.dispatcher().Run(orders));
  for (const AnOrder& order : orders) job.Note(Message(order.status));
  std::erase_if(orders, [](const AnOrder& order) { return !order.status.ok(); });
  return orders;
}

// Compares the nodes' listings of one stripe group with the metadata.
class Inventory {
 public:
  // The order matters: list the shards, note the open stripes, and then take the snapshot. A listed
  // stripe that is neither open nor in the snapshot will then never be committed.
  static absl::StatusOr<Inventory> Take(Job& job, const Pins& pins, const HotReplicas& hot_replicas,
                                        StripeGroup group) {
    Inventory inventory;
    inventory.hot_replicas_ = &hot_replicas;
    pb::ListShardsRequest request;
    request.set_group(Raw(group));
    ASSIGN_OR_RETURN(inventory.listings_, AskAll<Listing>(job, request));
    inventory.open_ = pins.OpenStripes();
    inventory.durable_ = job.metadata().CheckDurable();
    const std::unique_ptr<Reader> reader = job.metadata().Snapshot();
    inventory.durable_.Update(job.metadata().CheckDurable());
    ASSIGN_OR_RETURN(inventory.counters_,
                     reader->Require<pb::VolumeCounters>(keys::kVolumeCounters));
    RETURN_IF_ERROR(
        ForEachStripe(*reader, FirstStripeOf(group), [&](const pb::StripeRecord& record) {
          const StripeId id{record.stripe().id()};
          if (GroupOf(id) == group) inventory.stripes_[id] = record;
          return GroupOf(id) == group;
        }));
    return inventory;
  }

  uint64_t commit() const { return counters_.last_commit(); }
  // Not OK if the snapshot may differ from the disk. A commit that seemed to fail may then reappear
  // after a restart, and refer to shards that look like garbage now.
  const absl::Status& durable() const { return durable_; }

  std::vector<Deletion> Garbage() const {
    std::vector<Deletion> deletions;
    for (const Listing& listing : listings_) {
      for (const pb::ShardId& name : listing.response.shards()) {
        if (!IsGarbage(listing.node, name)) continue;
        pb::DeleteShardsRequest& request = OrderFor(deletions, listing.node).request;
        request.set_token(listing.response.token());
        *request.add_shards() = name;
      }
    }
    return deletions;
  }

  // Returns the stripes with a shard that its node did not list. Some may have been committed after
  // the listing, so they must be checked before they are marked.
  std::vector<pb::StripeRecord> Incomplete() const {
    absl::flat_hash_map<NodeId, absl::flat_hash_set<std::pair<StripeId, int>>> listed;
    for (const Listing& listing : listings_) {
      auto& names = listed[listing.node];
      for (const auto& name : listing.response.shards())
        names.emplace(StripeId{name.stripe()}, name.index());
    }
    std::vector<pb::StripeRecord> incomplete;
    for (const auto& [id, record] : stripes_) {
      for (int index = 0; index < record.stripe().shards_size(); ++index) {
        const auto names = listed.find(NodeId{record.stripe().shards(index).node()});
        if (names == listed.end() || names->second.contains({id, index}) ||
            (record.damaged_shards() & ShardBit(index)) != 0) {
          continue;
        }
        incomplete.push_back(record);
        break;
      }
    }
    return incomplete;
  }

 private:
  bool IsGarbage(NodeId node, const pb::ShardId& name) const {
    const StripeId id{name.stripe()};
    if (const auto found = stripes_.find(id); found != stripes_.end()) {
      return ShardOn(found->second.stripe(), node) != static_cast<int>(name.index()) &&
             !hot_replicas_->Has({id, name.index()}, node);
    }
    if ((Raw(id) & kBackupStripeBit) != 0) return Raw(id) < counters_.backup().last_part();
    return Raw(id) < counters_.next_stripe() && !open_.contains(id);
  }

  const HotReplicas* hot_replicas_ = nullptr;
  std::vector<Listing> listings_;
  absl::flat_hash_set<StripeId> open_;
  pb::VolumeCounters counters_;
  absl::Status durable_;
  absl::flat_hash_map<StripeId, pb::StripeRecord> stripes_;
};

}  // namespace

absl::Status Sweeper::SweepGroup(Job& job, StripeGroup group) {
  ASSIGN_OR_RETURN(const Inventory inventory, Inventory::Take(job, pins_, hot_replicas_, group));
  RETURN_IF_ERROR(
      Audit(job.metadata(), job.dispatcher(), inventory.Incomplete(), /*deep=*/false).status());
  std::vector<Deletion> deletions = inventory.Garbage();
  // Delete nothing until a salvage is confirmed, since what it has left out may still be wanted.
  if (deletions.empty() || job.metadata().counters().salvaged()) return absl::OkStatus();
  RETURN_IF_ERROR(Annotate(inventory.durable(), "nothing can be deleted"));
  RETURN_IF_ERROR(Annotate(backup_writer_.Await(inventory.commit(), job.dispatcher().poll()),
                           "nothing can be deleted until the metadata backup is written"));
  RETURN_IF_ERROR(job.dispatcher().Run(deletions));
  for (const Deletion& deletion : deletions) {
    job.Note(Message(deletion.status));
    if (deletion.status.ok()) job.registry().NoteReport(deletion.node, deletion.response.report());
    if (!deletion.status.ok()) dirty_groups_.Add(group);
  }
  return absl::OkStatus();
}

// Goes on with the other groups after a failure, and returns the first error.
absl::Status Sweeper::SweepGroups(Job& job, std::span<const StripeGroup> groups) {
  absl::Status outcome;
  for (const StripeGroup group : groups) {
    dirty_groups_.Remove(group);
    const absl::Status status = SweepGroup(job, group);
    if (!status.ok()) dirty_groups_.Add(group);
    outcome.Update(status);
    RETURN_IF_ERROR(job.Yield());
  }
  return outcome;
}

absl::Status Sweeper::SweepDirtyGroups(Job& job) { return SweepGroups(job, dirty_groups_.List()); }

absl::Status Sweeper::SweepAll(Job& job) {
  using Description = Order<pb::DescribeDiskRequest>;
  ASSIGN_OR_RETURN(const auto disks, AskAll<Description>(job, {}));
  std::set<StripeGroup> groups;
  for (const StripeGroup group : dirty_groups_.List()) groups.insert(group);
  for (const Description& disk : disks) {
    for (const uint64_t group : disk.response.groups()) groups.insert(StripeGroup{group});
  }
  for (std::optional<StripeId> from = StripeId{}; from;) {
    RETURN_IF_ERROR(ForEachStripe(*job.metadata().Snapshot(), *std::exchange(from, std::nullopt),
                                  [&](const pb::StripeRecord& record) {
                                    const StripeGroup group =
                                        GroupOf(StripeId{record.stripe().id()});
                                    groups.insert(group);
                                    from = FirstStripeOf(StripeGroup{Raw(group) + 1});
                                    return false;
                                  }));
  }
  return SweepGroups(job, std::vector(groups.begin(), groups.end()));
}

absl::Status Sweeper::AbandonUploads(Metadata& metadata, absl::Duration silence) {
  return pins_.Expire(metadata,
                      [&](const std::string& mount) { return credits_.HasHeard(mount, silence); });
}

}  // namespace evenfs::server
