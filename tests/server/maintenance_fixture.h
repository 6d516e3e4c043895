#pragma once

#include "common/chunk/codec.h"
#include "common/chunk/fingerprint.h"
#include "common/rpc/serve/listener.h"
#include "common/stripe/stripe_writer.h"
#include "node/storage_node.h"
#include "server/chunks/chunk_table.h"
#include "server/maintenance/key_holders.h"
#include "server/maintenance/relocate/relocation.h"
#include "server/maintenance/sweep.h"
#include "server/service/registry_service.h"
#include "server/service/volume_options.h"
#include "server/store/schema/keys.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"

namespace evenfs::test {

// The server's maintenance parts and four real nodes, all in the test's process. No scheduler runs,
// so the only work that is done is the job that a test runs. The code is 2+1.
class MaintenanceFixture : public testing::Test {
 protected:
  MaintenanceFixture() {
    for (int node = 0; node < 4; ++node) StartNode(node);
  }

  void StartNode(int index) {
    const std::string name = fmt::format("node{}", index + 1);
    nodes_.at(index) = Must(node::StorageNode::Start(
        {.directory = scratch_ / name, .listen = Socket(name), .servers = {Socket("server")}}));
  }

  void StopNode(int index) {
    nodes_.at(index).reset();
    Eventually([&] { return !Must(registry_.Nodes()).at(index).up(); });
  }

  absl::StatusOr<pb::JobProgress> RunJob(const server::Job::Work& work, bool dry_run = false) {
    pb::JobProgress start;
    start.mutable_order()->set_dry_run(dry_run);
    server::Job job(*metadata_, registry_, options_, run_lock_, start);
    RETURN_IF_ERROR(job.Run(work));
    return job.progress();
  }

  absl::Status Sweep() {
    return RunJob([&](server::Job& job) { return sweeper_.SweepAll(job); }).status();
  }

  // Stores a stripe of two chunks on the first three nodes, as a mount does before it commits.
  pb::CommitRequest Upload(const std::string& label) {
    StripeId id{};
    Must(metadata_->Commit([&](server::Transaction& transaction) {
      id = StripeId{transaction.counters().next_stripe()};
      transaction.counters().set_next_stripe(Raw(id) + 1);
      return absl::OkStatus();
    }));
    const std::vector<std::string> chunks = {label + " first", label + " second"};
    const EncodedStripe encoded =
        EncodeStripe(id, chunks, std::array{NodeId{1}, NodeId{2}, NodeId{3}});
    server::Dispatcher dispatcher(*metadata_, registry_, [] { return false; });
    Must(dispatcher.CurrentNodes());
    for (const WriteFailure& failure :
         WriteStripes(dispatcher.directory(), {&encoded, 1}, dispatcher.poll()))
      Must(failure.status);
    pb::CommitRequest batch;
    *batch.add_stripes() = encoded.stripe;
    for (uint32_t shard = 0; shard < chunks.size(); ++shard) {
      pb::CommitRequest::Chunk& chunk = *batch.add_chunks();
      chunk.set_fingerprint(std::string(Fingerprint::Of(chunks[shard]).bytes()));
      *chunk.mutable_location() = PackChunk(chunks[shard], 0).location;
      chunk.mutable_location()->set_stripe(Raw(id));
      chunk.mutable_location()->set_shard(shard);
    }
    return batch;
  }

  // Records an uploaded stripe, of which the first `referenced` chunks are in use.
  std::vector<ChunkId> Record(const pb::CommitRequest& batch, size_t referenced = 2) {
    std::vector<ChunkId> ids;
    Must(metadata_->Commit([&](server::Transaction& transaction) {
      server::ChunkTable table(transaction);
      RETURN_IF_ERROR(table.AddStripe(batch.stripes(0)));
      for (const pb::CommitRequest::Chunk& offer : batch.chunks()) {
        ASSIGN_OR_RETURN(const auto chunk, table.Resolve(Scope{}, offer, std::nullopt));
        ids.push_back(chunk.value_or(server::ChunkTable::Chunk()).id);
        if (ids.size() <= referenced) table.Reference(ids.back());
      }
      return table.Flush();
    }));
    return ids;
  }

  static StripeId StripeOf(const pb::CommitRequest& batch) {
    return StripeId{batch.stripes(0).id()};
  }

  std::optional<pb::StripeRecord> Stored(StripeId id) const {
    return Must(metadata_->Snapshot()->Find<pb::StripeRecord>(server::keys::Stripe(id)));
  }

  // Returns the ids of the nodes that are up and have a shard of the stripe on their disks.
  std::vector<uint32_t> Holders(StripeId id) {
    server::Dispatcher dispatcher(*metadata_, registry_, [] { return false; });
    std::vector<server::Order<pb::ListShardsRequest>> listings;
    const server::NodeMap nodes = Must(dispatcher.CurrentNodes());
    for (const pb::NodeStatus& node : nodes.all()) {
      if (node.up())
        server::OrderFor(listings, NodeId{node.record().id()}).request.set_group(Raw(GroupOf(id)));
    }
    Must(dispatcher.Run(listings));
    std::vector<uint32_t> holders;
    for (const auto& listing : listings) {
      Must(listing.status);
      if (std::ranges::count(listing.response.shards(), Raw(id), &pb::ShardId::stripe) > 0)
        holders.push_back(Raw(listing.node));
    }
    return holders;
  }

  rpc::Address Socket(const std::string& name) const {
    return Must(rpc::Address::Parse("unix:" + (scratch_ / (name + ".socket")).string()));
  }

  std::unique_ptr<server::Metadata> MakeVolume() const {
    pb::Volume volume;
    volume.set_id("volume");
    *volume.mutable_options() = Must(server::ParseVolumeFlags({.code = "2+1"}));
    return Must(server::Metadata::Open(
        Must(server::Database::Open(scratch_ / "store", /*create=*/true)), volume));
  }

  const TempDirectory scratch_;
  const std::unique_ptr<server::Metadata> metadata_ = MakeVolume();
  server::Registry registry_{*metadata_, nullptr};
  server::RegistryService service_{registry_, nullptr};
  const std::unique_ptr<rpc::Listener> listener_ = Must(
      rpc::Listener::Start(Socket("server"), {service_.Methods()}, nullptr, metadata_->features()));
  std::array<std::unique_ptr<node::StorageNode>, 4> nodes_;
  const server::MaintenanceOptions options_;
  server::FairLock run_lock_;
  server::Planner planner_{*metadata_};
  server::DirtyStripeGroups dirty_groups_;
  server::Pins pins_{dirty_groups_};
  server::RenewalNotifier notifier_;
  server::SpaceCreditTable credits_{*metadata_, notifier_};
  server::MetadataBackupWriter backup_writer_{*metadata_, registry_, planner_, dirty_groups_,
                                              std::nullopt};
  server::SuspectStripes suspects_;
  server::HotReplicas hot_replicas_{dirty_groups_, 0};
  server::KeyHolders key_holders_;
  server::Sweeper sweeper_{pins_, dirty_groups_, hot_replicas_, backup_writer_, credits_};
};

}  // namespace evenfs::test
