// Takes `status` at its word. Each round injects two faults under backups, destroys whatever
// `status` then says can be lost, and compares every file that was synced.
#include <gmock/gmock.h>

#include <bit>

#include "node/store/shard_file.h"
#include "tests/support/checks.h"
#include "tests/support/faults/backups.h"
#include "tests/support/faults/faulty_volume.h"

namespace evenfs::test {
namespace {

// Bit i stands for node i.
using NodeSet = uint32_t;

struct StoredStripe {
  int data_shards = 0;
  std::map<uint32_t, NodeSet> holders;  // Of the shards that are intact, by their index.
};

class HonestyRound {
 public:
  explicit HonestyRound(uint64_t number)
      : random_(number),
        layout_(random_.Pick<FaultyVolume::Options>(
            {{.nodes = 4}, {.nodes = 5}, {.nodes = 6, .domains = 3}})),
        volume_(layout_),
        backups_(volume_.mount().path()) {}
  // NOLINTNEXTLINE(bugprone-exception-escape): a child that cannot be waited for may end the test.
  ~HonestyRound() { StopBackups(); }

  void Run() {
    backups_.AwaitMore(3);
    // A restart turns RocksDB's log into tables.
    if (random_.OneIn(3)) {
      cluster().server().Stop();
      cluster().server().Start();
      cluster().AwaitHealth("healthy");
    }
    InjectTwoFaults();
    const pb::GetStatusResponse status = AwaitVerdict();
    SCOPED_TRACE(status.health().state() + ": " + status.health().summary());
    CheckClaims(status);
    Destroy(status);
    const MountDaemon& reader = cluster().Mount({"-o", "timeout=30"});
    EXPECT_THAT(backups_.Compare(reader.path()), testing::IsEmpty());
  }

 private:
  Cluster& cluster() { return volume_.cluster(); }

  void StopBackups() {
    backups_.Stop();
    if (volume_.mount().IsRunning()) volume_.Kill(volume_.mount());
  }

  void InjectTwoFaults() {
    std::vector<Daemon*> victims = {&cluster().server(), &volume_.mount()};
    for (int node = 0; node < layout_.nodes; ++node) victims.push_back(&cluster().node(node));
    std::vector<Daemon*> passing;
    for (int count = 0; count < 2; ++count) {
      // Nodes get half of the faults.
      const size_t choice = random_.OneIn(2) ? random_.Below(2) : 2 + random_.Below(layout_.nodes);
      Daemon& victim = *victims[choice];
      const auto fault = static_cast<Fault>(random_.Below(kKindsOfFault));
      const bool passes = random_.OneIn(4);
      std::cout << "  " << NameOf(fault) << " at " << victim.directory().filename().string()
                << (passes ? ", for a moment\n" : "\n") << std::flush;
      volume_.Inject(fault, victim);
      if (passes) passing.push_back(&victim);
      if (fault == Fault::kNoDescriptors) starved_.insert(&victim);
    }
    // Backups go on meanwhile, if they can.
    for (const Deadline moment(absl::Seconds(2)); moment.Pause(absl::Milliseconds(200)).ok();)
      Ask();
    for (Daemon* victim : passing) Heal(*victim);
  }

  void Heal(Daemon& victim) {
    volume_.Heal(victim);
    starved_.erase(&victim);
  }

  // Nothing if the server cannot answer, which is no claim at all.
  std::optional<pb::GetStatusResponse> Ask() {
    pb::GetStatusRequest request;
    request.set_fresh(true);
    auto status = cluster().Connect().Call(request, Deadline(absl::Seconds(8)));
    return status.ok() ? std::optional(*std::move(status)) : std::nullopt;
  }

  bool IsFaulty(const Daemon& daemon) {
    return starved_.contains(&daemon) || volume_.DiskOf(daemon).mode() != FaultyDisk::Mode::kSound;
  }

  NodeSet FaultyNodes() {
    NodeSet faulty = 0;
    for (int node = 0; node < layout_.nodes; ++node)
      faulty |= IsFaulty(cluster().node(node)) ? 1U << node : 0;
    return faulty;
  }

  // Nodes have joined in the order of their numbers.
  static NodeSet NodesWhere(const pb::GetStatusResponse& status,
                            const std::function<bool(const pb::NodeStatus&)>& holds) {
    NodeSet nodes = 0;
    for (int node = 0; node < status.nodes_size(); ++node)
      nodes |= holds(status.nodes(node)) ? 1U << node : 0;
    return nodes;
  }

  static NodeSet Blamed(const pb::GetStatusResponse& status) {
    return NodesWhere(status,
                      [](const auto& node) { return !node.up() || node.report().disk_full(); });
  }

  bool HasNoticed(const pb::GetStatusResponse& status) {
    const bool server_blamed = status.store().has_fault() || status.metadata_disk_full();
    if (!status.unchecked_reason().empty())
      return IsFaulty(cluster().server()) || !status.store().damage().empty();
    return Blamed(status) == FaultyNodes() && server_blamed == IsFaulty(cluster().server());
  }

  // Gives `status` 30 seconds, or less if it needs less.
  std::optional<pb::GetStatusResponse> AwaitNotice() {
    for (const Deadline deadline(absl::Seconds(30));;) {
      std::optional<pb::GetStatusResponse> status = Ask();
      if (status ? HasNoticed(*status) : starved_.contains(&cluster().server())) return status;
      if (!deadline.Pause(absl::Milliseconds(200)).ok()) return status;
    }
  }

  pb::GetStatusResponse AwaitVerdict() {
    std::optional<pb::GetStatusResponse> status = AwaitNotice();
    StopBackups();
    Daemon& server = cluster().server();
    if (status && IsFaulty(server)) EXPECT_NE(status->health().state(), "healthy");
    if (status && status->unchecked_reason().empty()) status = ScrubAndAsk();
    if (status && status->unchecked_reason().empty()) return *status;
    // It makes no claim while the server is in this state, and must make one once that has passed.
    Heal(server);
    Eventually([&] {
      return (status = Ask()) &&
             (!status->store().has_fault() || !status->store().damage().empty());
    });
    AwaitNotice();
    status = ScrubAndAsk();
    Must(status ? absl::OkStatus() : absl::UnavailableError("the server gives no status"));
    return *status;
  }

  // What is rotten on a node that works can be mended, and then counts again.
  std::optional<pb::GetStatusResponse> ScrubAndAsk() {
    for (const Words& verb : {Words{"scrub", "--deep"}, Words{"repair"}}) {
      const Outcome outcome = cluster().Admin(verb);
      if (!IsFaulty(cluster().server()))
        std::cout << "  " << verb[0] << " exits with " << outcome.exit_code << "\n";
    }
    return AwaitNotice();
  }

  // It blames the faulty nodes and no others, and claims the redundancy that the others give.
  void CheckClaims(const pb::GetStatusResponse& status) {
    if (!status.unchecked_reason().empty()) return;
    EXPECT_EQ(Blamed(status), FaultyNodes());
    const bool can_mend = !IsFaulty(cluster().server()) && status.store().damage().empty();
    const int rotten =
        can_mend && FaultyNodes() == 0 ? 0 : status.redundancy().damaged_shards_by_node_size();
    EXPECT_GE(status.redundancy().spare_nodes(), 2 - std::popcount(FaultyNodes()) - rotten);
    if (can_mend && FaultyNodes() == 0) EXPECT_EQ(status.health().state(), "healthy");
  }

  // From the disks themselves, without asking the server.
  std::map<uint64_t, StoredStripe> ReadStripes() {
    std::map<uint64_t, StoredStripe> stripes;
    for (int node = 0; node < layout_.nodes; ++node) {
      const Path shards = volume_.DiskOf(cluster().node(node)).backing() / "shards";
      for (const Disk::Entry& group : Must(LocalDisk().List(shards))) {
        for (const Disk::Entry& entry :
             LocalDisk().List(shards / group.name).value_or(std::vector<Disk::Entry>())) {
          auto file = LocalDisk().Open(shards / group.name / entry.name);
          if (!file.ok()) continue;
          const auto shard = node::ShardReader::Open(*std::move(file));
          if (!shard.ok() || !shard->Check(shard->header(), /*deep=*/true).ok()) continue;
          StoredStripe& stripe = stripes[shard->header().stripe().id()];
          stripe.data_shards = static_cast<int>(shard->header().stripe().data_shards());
          stripe.holders[shard->header().index()] |= 1U << node;
        }
      }
    }
    return stripes;
  }

  // The set that, with the nodes that are down, leaves the most stripes short or without a spare.
  NodeSet ChooseWorst(const pb::GetStatusResponse& status, NodeSet down) {
    const bool by_domain =
        layout_.domains > 0 && status.redundancy().spare_domains() > 0 && random_.OneIn(2);
    const int units = by_domain ? layout_.domains : layout_.nodes;
    const int count =
        by_domain ? status.redundancy().spare_domains() : status.redundancy().spare_nodes();
    const std::map<uint64_t, StoredStripe> stripes = ReadStripes();
    std::tuple<int, int, NodeSet> worst = {-1, 0, down};
    for (uint32_t chosen = 0; chosen < 1U << units; ++chosen) {
      if (std::popcount(chosen) != count) continue;
      NodeSet lost = down;
      for (int node = 0; node < layout_.nodes; ++node)
        lost |= (chosen >> (node % units) & 1) << node;
      int undecodable = 0;
      int bare = 0;
      for (const auto& [id, stripe] : stripes) {
        const auto left = std::ranges::count_if(stripe.holders, [&](const auto& shard) {
          return (shard.second & ~(lost | FaultyNodes())) != 0;
        });
        undecodable += left < stripe.data_shards ? 1 : 0;
        bare += left == stripe.data_shards ? 1 : 0;
      }
      worst = std::max(worst, {undecodable, bare, lost});
    }
    return std::get<2>(worst);
  }

  // The nodes that are left keep their faults.
  void Destroy(const pb::GetStatusResponse& status) {
    // Metadata that cannot be read makes no claim about the nodes, and its remedy is to recover.
    const bool unreadable = !status.unchecked_reason().empty();
    const NodeSet down = NodesWhere(status, [](const auto& node) { return !node.up(); });
    const NodeSet lost = unreadable ? 0 : ChooseWorst(status, down);
    const bool recover = status.backup_current() || unreadable;
    std::cout << fmt::format("  destroying the nodes {:b}{}\n", lost,
                             recover ? " and the metadata" : "")
              << std::flush;
    Daemon& server = cluster().server();
    if (recover) volume_.Kill(server);
    Words command = {"recover", "--data", server.directory()};
    std::vector<int> left;
    for (int index = 0; index < layout_.nodes; ++index) {
      Daemon& node = cluster().node(index);
      if ((lost >> index & 1) != 0) {
        volume_.Kill(node);
        volume_.DiskOf(node).Wipe();
        continue;
      }
      left.push_back(index);
      command = command + Words{"--disk", node.directory()};
      const FaultyDisk::Mode mode = volume_.DiskOf(node).mode();
      if (recover) volume_.Kill(node);
      if (recover) volume_.DiskOf(node).SetMode(mode);
    }
    if (!recover) return Heal(server);
    volume_.DiskOf(server).Wipe();
    // With half of the disks gone, it cannot rule out that the others hold a later state.
    const Outcome outcome = RunCommand(Evenfs(command + Words{"--force", "--json"}));
    ASSERT_THAT(outcome.exit_code, testing::AnyOf(0, 3)) << outcome;
    EXPECT_EQ(nlohmann::json::parse(outcome.output)["salvaged"], false);
    server.Start();
    for (const int index : left) cluster().node(index).Start();
  }

  Random random_;
  FaultyVolume::Options layout_;
  FaultyVolume volume_;
  std::set<const Daemon*> starved_;
  Backups backups_;
};

TEST(Honesty, WhatStatusSaysCanBeLostCanBeLost) {
  const uint64_t first = Setting("EVENFS_TEST_FIRST_ROUND", 0);
  const uint64_t end = first + Setting("EVENFS_TEST_ROUNDS", 6);
  for (uint64_t round = first; round < end && !HasFailure(); ++round) {
    std::cout << "round " << round << "\n";
    HonestyRound(round).Run();
  }
}

}  // namespace
}  // namespace evenfs::test
