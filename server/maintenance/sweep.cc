#include "server/upkeep/sweep.h"

#include "server/store/schema/stripes.h"
#include "server/store/schema/keys.h"
#include "server/upkeep/audit.h"

namespace evenfs::server {
namespace {

using Listing = Order<pb::ListShardsRequest, pb::ListShardsResponse>;
using Deletion = Order<pb::DeleteShardsRequest, pb::DeleteShardsResponse>;

// Gives the orders that were answered.
template <typename AnOrder>
absl::StatusOr<std::vector<AnOrder>> AskAll(Job& job, const decltype(AnOrder::request)& request) {
  ASSIGN_OR_RETURN(const NodeMap nodes, job.Look());
  std::vector<AnOrder> orders;
  for (const pb::NodeStatus& node : nodes.all()) {
    if (node.up()) orders.push_back({.node = NodeId{node.record().id()}, .request = request});
  }
  RETURN_IF_ERROR(job.dispatcher().Run(orders));
  for (const AnOrder& order : orders) job.Note(Message(order.status));
  std::erase_if(orders, [](const AnOrder& order) { return !order.status.ok(); });
  return orders;
}

// One group's listings, against the metadata.
class Inventory {
 public:
  // The order matters: a listed stripe that is not open afterwards, and not in the store after
  // that, will never be committed.
  static absl::StatusOr<Inventory> Take(Job& job, StripeGroup group) {
    Inventory inventory;
    inventory.hot_copies_ = &job.core().hot_copies;
    pb::ListShardsRequest request;
    request.set_group(Raw(group));
    ASSIGN_OR_RETURN(inventory.listings_, AskAll<Listing>(job, request));
    inventory.open_ = job.core().pins.OpenStripes();
    inventory.durable_ = job.core().metadata.CheckDurable();
    const std::unique_ptr<Reader> reader = job.core().metadata.Snapshot();
    inventory.durable_.Update(job.core().metadata.CheckDurable());
    ASSIGN_OR_RETURN(inventory.ledger_, reader->Require<pb::Ledger>(keys::kLedger));
    RETURN_IF_ERROR(
        ForEachStripe(*reader, FirstStripeOf(group), [&](const pb::StripeRecord& record) {
          const StripeId id{record.stripe().id()};
          if (GroupOf(id) == group) inventory.stripes_[id] = record;
          return GroupOf(id) == group;
        }));
    return inventory;
  }

  uint64_t commit() const { return ledger_.last_commit(); }
  // A commit that seemed to fail may turn up after a restart, and name these shards.
  const absl::Status& durable() const { return durable_; }

  std::vector<Deletion> Garbage() const {
    std::vector<Deletion> deletions;
    for (const Listing& listing : listings_) {
      for (const pb::ShardName& name : listing.response.shards()) {
        if (!IsGarbage(listing.node, name)) continue;
        pb::DeleteShardsRequest& request = OrderFor(deletions, listing.node).request;
        request.set_token(listing.response.token());
        *request.add_shards() = name;
      }
    }
    return deletions;
  }

  // Some may only have been committed since the listing.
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
  bool IsGarbage(NodeId node, const pb::ShardName& name) const {
    const StripeId id{name.stripe()};
    if (const auto found = stripes_.find(id); found != stripes_.end()) {
      return ShardOn(found->second.stripe(), node) != static_cast<int>(name.index()) &&
             !hot_copies_->Has({id, name.index()}, node);
    }
    if ((Raw(id) & kCopyStripeBit) != 0) return Raw(id) < ledger_.copy().last_part();
    return Raw(id) < ledger_.next_stripe() && !open_.contains(id);
  }

  const HotCopies* hot_copies_ = nullptr;
  std::vector<Listing> listings_;
  absl::flat_hash_set<StripeId> open_;
  pb::Ledger ledger_;
  absl::Status durable_;
  absl::flat_hash_map<StripeId, pb::StripeRecord> stripes_;
};

absl::Status SweepGroup(Job& job, StripeGroup group) {
  Core& core = job.core();
  ASSIGN_OR_RETURN(const Inventory inventory, Inventory::Take(job, group));
  RETURN_IF_ERROR(
      Audit(core.metadata, job.dispatcher(), inventory.Incomplete(), /*deep=*/false).status());
  std::vector<Deletion> deletions = inventory.Garbage();
  // What a salvage has left out may still be wanted.
  if (deletions.empty() || core.metadata.ledger().salvaged()) return absl::OkStatus();
  RETURN_IF_ERROR(Annotate(inventory.durable(), "nothing can be deleted"));
  RETURN_IF_ERROR(Annotate(core.copier.Await(inventory.commit(), job.dispatcher().poll()),
                           "nothing can be deleted until the metadata copy is written"));
  RETURN_IF_ERROR(job.dispatcher().Run(deletions));
  for (const Deletion& deletion : deletions) {
    job.Note(Message(deletion.status));
    if (deletion.status.ok()) core.registry.NoteReport(deletion.node, deletion.response.report());
    if (absl::IsAborted(deletion.status)) core.litter.Add(group);
  }
  return absl::OkStatus();
}

// One failure does not keep the other groups from being looked at.
absl::Status SweepGroups(Job& job, std::span<const StripeGroup> groups) {
  absl::Status outcome;
  for (const StripeGroup group : groups) {
    job.core().litter.Remove(group);
    const absl::Status status = SweepGroup(job, group);
    if (!status.ok()) job.core().litter.Add(group);
    outcome.Update(status);
    RETURN_IF_ERROR(job.Yield());
  }
  return outcome;
}

}  // namespace

absl::Status SweepLitter(Job& job) { return SweepGroups(job, job.core().litter.List()); }

absl::Status SweepAll(Job& job) {
  using Description = Order<pb::DescribeDiskRequest, pb::DescribeDiskResponse>;
  ASSIGN_OR_RETURN(const auto disks, AskAll<Description>(job, {}));
  std::set<StripeGroup> groups;
  for (const StripeGroup group : job.core().litter.List()) groups.insert(group);
  for (const Description& disk : disks) {
    for (const uint64_t group : disk.response.groups()) groups.insert(StripeGroup{group});
  }
  for (std::optional<StripeId> from = StripeId{}; from;) {
    RETURN_IF_ERROR(
        ForEachStripe(*job.core().metadata.Snapshot(), *std::exchange(from, std::nullopt),
                      [&](const pb::StripeRecord& record) {
                        const StripeGroup group = GroupOf(StripeId{record.stripe().id()});
                        groups.insert(group);
                        from = FirstStripeOf(StripeGroup{Raw(group) + 1});
                        return false;
                      }));
  }
  return SweepGroups(job, std::vector(groups.begin(), groups.end()));
}

absl::Status AbandonUploads(Core& core, absl::Duration silence) {
  return core.pins.Expire(core.metadata, [&](const std::string& mount) {
    return core.roster.HasHeard(mount, silence);
  });
}

}  // namespace evenfs::server
