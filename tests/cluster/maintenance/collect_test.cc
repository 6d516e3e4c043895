// Giving back the space of what has been deleted, and of nothing else.
#include <fcntl.h>

#include <csignal>
#include <future>

#include "common/base/units.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

class Collection : public StockedVolume {
 protected:
  void DeleteEverything() {
    MustRun({"rm", "-r", *mount_ / "tree", *mount_ / "large"});
    mount_->Sync();
  }

  // Thirty nightly backups of files that change, of which the last five are kept.
  // The volume must be compact within `limit` of the last one.
  void Rotate(absl::Duration limit, const std::function<void()>& after_each) {
    Random random;
    std::vector<std::string> files(120);
    for (std::string& file : files) file = random.Text(1 + random.Below(300'000));
    std::map<int, TreeDescription> kept;
    const auto night = [&](int number) { return *mount_ / fmt::format("night{}", number); };
    for (int number = 0; number < 30; ++number) {
      create_directory(night(number));
      for (size_t i = 0; i < files.size(); ++i) {
        if (random.OneIn(10)) files[i] = random.Text(1 + random.Below(300'000));
        WriteFile(night(number) / std::to_string(i), files[i]);
      }
      if (number >= 25) kept[number] = DescribeTree(night(number));
      if (number >= 5) remove_all(night(number - 5));
      mount_->Sync();
      after_each();
    }
    EventuallyWithin(limit, [&] {
      const auto live = static_cast<double>(cluster_->Status().counters().compressed_bytes());
      return static_cast<double>(cluster_->BytesOnNodes()) < 1.15 * 1.5 * live;
    });
    mount_->Remount();
    for (const auto& [number, tree] : kept) {
      EXPECT_EQ(Difference(tree, DescribeTree(night(number))), "");
    }
    cluster_->Ask({"fsck", "--deep"});
  }

  void StartEmpty(const ClusterOptions& options) {
    cluster_ = std::make_unique<Cluster>(options);
    mount_ = &cluster_->Mount();
  }
};

TEST_F(Collection, DeletingEverythingEmptiesTheNodesEvenOneThatWasDown) {
  Stock({});
  std::vector<uint64_t> peaks(6);
  for (int node = 0; node < 6; ++node) peaks[node] = cluster_->BytesOnNode(node);
  cluster_->KillNodes({4});
  DeleteEverything();
  EXPECT_GT(cluster_->Ask({"gc", "--now"})["freed_bytes"], large_.size());
  for (const int node : {0, 1, 2, 3, 5}) EXPECT_LT(cluster_->BytesOnNode(node), peaks[node] / 50);
  cluster_->StartNodes({4});
  Eventually([&] { return cluster_->BytesOnNode(4) < peaks[4] / 50; });
  EXPECT_EQ(cluster_->Status().counters().chunks(), 0);
  cluster_->Ask({"fsck"});
}

TEST_F(Collection, WaitsForTheGracePeriodAndADryRunChangesNothing) {
  Stock({});
  DeleteEverything();
  Eventually([&] { return cluster_->Status().counters().compressed_bytes() == 0; });
  const std::vector<Path> shards = cluster_->ShardFiles(0);
  EXPECT_GT(cluster_->Ask({"gc"})["waiting_bytes"], large_.size());
  EXPECT_GT(cluster_->Ask({"gc", "--now", "--dry-run"})["freed_bytes"], large_.size());
  EXPECT_EQ(cluster_->ShardFiles(0), shards);
}

TEST_F(Collection, ThirtyRotatingBackupsStayCompactByThemselves) {
  StartEmpty({.volume_flags = {"--gc-delay", "1s"}});
  // An automatic collection rests for fifty times as long as the last one took, and on a busy
  // machine that one takes seconds.
  Rotate(absl::Minutes(8), [] {});
}

TEST_F(Collection, ThirtyRotatingBackupsStayCompactOnCommand) {
  StartEmpty({.volume_flags = WithoutMaintenance()});
  Rotate(absl::Minutes(1), [&] { cluster_->Ask({"gc", "--now"}); });
}

TEST_F(Collection, LeavesAFileThatIsDeletedButOpen) {
  Stock({});
  {
    const Descriptor file = OpenFile(*mount_ / "large", O_RDONLY);
    DeleteEverything();
    cluster_->Ask({"gc", "--now"});
    std::string content;
    EXPECT_EQ(ReadOn(file, content), 0);
    EXPECT_EQ(Digest(content), Digest(large_));
  }
  Eventually([&] {
    cluster_->Ask({"gc", "--now"});
    return cluster_->ShardFiles(0).empty();
  });
}

TEST_F(Collection, DropsTheUploadsOfAMountThatDied) {
  StartEmpty({});
  cluster_->node(5).Signal(SIGSTOP);
  WriteFile(*mount_ / "large", large_);
  const Process sync(Evenfs({"sync", mount_->path()}));
  Eventually([&] { return !cluster_->ShardFiles(0).empty(); });
  mount_->Kill();
  cluster_->node(5).Signal(SIGCONT);
  Eventually([&] {
    cluster_->Ask({"gc", "--now"});
    return cluster_->BytesOnNodes() < kMiB / 4;
  });

  // Its journal still has the data.
  mount_->Start();
  mount_->Remount();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "large")), Digest(large_));
}

TEST_F(Collection, CompactsAFullVolume) {
  StartEmpty({.volume_flags = WithoutMaintenance(), .node_flags = {"--capacity", "16M"}});
  const auto content = [](int number) { return Random(number).Bytes(64 * kKiB); };
  const auto write_file = [&](int number) {
    const Descriptor file(
        open((*mount_ / std::to_string(number)).c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
    return file.get() >= 0 && write(file.get(), content(number).data(), 64 * kKiB) == 64 * kKiB;
  };
  int files = 0;
  while (write_file(files)) ++files;
  ASSERT_EQ(errno, ENOSPC);
  mount_->Sync();
  const uint64_t full = cluster_->BytesOnNodes();

  // No stripe dies whole.
  for (int number = 0; number < files; number += 2) remove(*mount_ / std::to_string(number));
  cluster_->Ask({"gc", "--now"});
  EXPECT_LT(cluster_->BytesOnNodes(), full * 55 / 100);
  WriteFile(*mount_ / "large", large_.substr(0, 16 * kMiB));
  mount_->Remount();
  for (int number = 1; number < files; number += 2) {
    ASSERT_EQ(Digest(ReadFile(*mount_ / std::to_string(number))), Digest(content(number)));
  }
}

// Each round has content of its own, so that nothing later can heal or hide a loss.
// EVENFS_TEST_RACES makes the run longer.
TEST_F(Collection, LosesNothingInARaceWithRewritingWhatWasDeleted) {
  StartEmpty({.nodes = 3, .volume_flags = {"--code", "2+1", "--chunking", "cdc:4K"}});
  const auto content = [](uint64_t round) { return Random(round).Bytes(30'000); };
  pb::JobOrder order;
  order.set_kind(pb::JOB_KIND_GC);
  order.set_now(true);
  Random random;
  const uint64_t min_rounds = Setting("EVENFS_TEST_RACES", 100);
  uint64_t rounds = 0;
  uint64_t collected_first = 0;
  // The test proves something only if each side has won several times.
  while (rounds < min_rounds || std::min(collected_first, rounds - collected_first) < 3) {
    ASSERT_LT(rounds, 10 * min_rounds) << "collection came first " << collected_first << " times";
    const uint64_t round = rounds++;
    WriteFile(*mount_ / "doomed", content(round));
    mount_->Commit();
    remove(*mount_ / "doomed");
    mount_->Commit();
    const uint64_t next_chunk = cluster_->Status().counters().next_chunk();
    const auto dawdle = [&](uint64_t calls) {
      for (; calls > 0; --calls) cluster_->Status();
    };
    auto collection = std::async(std::launch::async, [&, calls = random.Below(4)] {
      dawdle(calls);
      return cluster_->RunJob(order);
    });
    dawdle(random.Below(4));
    WriteFile(*mount_ / std::to_string(round), content(round));
    mount_->Commit();
    Must(collection.get());
    if (cluster_->Status().counters().next_chunk() != next_chunk) ++collected_first;
  }
  Must(cluster_->RunJob(order));
  mount_->Remount();
  for (uint64_t round = 0; round < rounds; ++round) {
    ASSERT_EQ(Digest(ReadFile(*mount_ / std::to_string(round))), Digest(content(round))) << round;
  }
  cluster_->Ask({"fsck", "--deep"});
}

// The base loses its last file, and is collected or repacked, while a delta is being made on it.
TEST_F(Collection, LosesNothingInARaceWithMakingDeltas) {
  StartEmpty({.nodes = 3, .volume_flags = {"--code", "2+1", "--chunking", "cdc:4K"}});
  const auto original = [](uint64_t round) { return Random(round).Text(60'000); };
  // No chunk stays the same, or the writer would wait for the other mount's claim on it to expire.
  const auto edited = [&](uint64_t round) {
    std::string content = original(round);
    for (size_t at = 0; at < content.size(); at += 500) content[content.size() - 1 - at] ^= 1;
    return content;
  };
  MountDaemon& deleter = cluster_->Mount();
  create_directory(deleter / "doomed");
  pb::JobOrder order;
  order.set_kind(pb::JOB_KIND_GC);
  order.set_now(true);
  Random random;
  const uint64_t min_rounds = Setting("EVENFS_TEST_RACES", 60);
  uint64_t rounds = 0;
  uint64_t with_deltas = 0;
  uint64_t handicap = 0;  // Is adjusted until the writer and the collection win equally often.
  while (rounds < min_rounds || std::min(with_deltas, rounds - with_deltas) < 3) {
    ASSERT_LT(rounds, 10 * min_rounds) << "deltas were made " << with_deltas << " times";
    const uint64_t round = rounds++;
    WriteFile(deleter / "doomed/base", original(round));
    deleter.Commit();
    WriteFile(*mount_ / "placeholder", "takes the leases");
    const uint64_t before = cluster_->Status().counters().delta_chunk_bytes();
    const auto dawdle = [&](uint64_t calls) {
      for (; calls > 0; --calls) cluster_->Status();
    };
    auto collection = std::async(std::launch::async, [&, calls = random.Below(12)] {
      dawdle(calls);
      remove(deleter / "doomed/base");
      deleter.Commit();
      return cluster_->RunJob(order);
    });
    dawdle(handicap + random.Below(12));
    WriteFile(*mount_ / std::to_string(round), edited(round));
    mount_->Commit();
    Must(collection.get());
    const bool made_deltas = cluster_->Status().counters().delta_chunk_bytes() != before;
    with_deltas += made_deltas ? 1 : 0;
    handicap = made_deltas ? handicap + handicap / 4 + 2 : handicap * 3 / 4;
  }
  Must(cluster_->RunJob(order));
  mount_->Remount();
  for (uint64_t round = 0; round < rounds; ++round)
    ASSERT_EQ(Digest(ReadFile(*mount_ / std::to_string(round))), Digest(edited(round))) << round;
  cluster_->Ask({"fsck", "--deep"});
}

}  // namespace
}  // namespace evenfs::test
