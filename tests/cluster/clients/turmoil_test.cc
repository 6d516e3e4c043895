// Three mounts do overlapping work while they are frozen, their links are cut and throttled, the
// nodes fill up and a pool goes down.
#include "absl/strings/str_split.h"
#include "tests/cluster/clients/fixture.h"
#include "tests/support/faults/mount_links.h"
#include "tests/support/faults/overlapping_work.h"

namespace evenfs::test {
namespace {

// A volume, for as many rounds as it is given.
class Turmoil {
 public:
  Turmoil() {
    cluster_.Ask({"pool", "create", "annex", "--code", "1+1"});
    for (int i = 0; i < 2; ++i) cluster_.AddNode({"--pool", "annex"});
    for (int i = 0; i < kMounts; ++i)
      mounts_.push_back(&links_.Mount(cluster_, {"-o", "timeout=3"}));
    Shell(*mounts_[0], "mkdir near far");
    MustRun(Evenfs({"pool", "bind", *mounts_[0] / "far", "annex"}));
  }

  void Round(uint64_t number) {
    Random random(number);
    const size_t expiries = CountExpiries();
    OverlappingWork work({mounts_[0]->path(), mounts_[1]->path(), mounts_[2]->path()},
                         {"", "near", "far"}, number);
    Eventually([&] { return work.fewest_steps() >= 5; });
    // The kinds take turns, so that a few rounds have them all.
    std::vector<std::function<void()>> cures = {Strike(number % kKinds, random)};
    for (uint64_t more = random.Below(3); more > 0; --more) {
      Last(absl::Milliseconds(random.Below(1500)));
      cures.push_back(Strike(random.Below(kKinds), random));
    }
    // A long one outlasts the leases.
    Last(absl::Milliseconds(random.OneIn(2) ? 13'500 : random.Below(4000)));
    for (const auto& cure : cures) {
      cure();
      Last(absl::Milliseconds(random.Below(700)));
    }
    work.Stop();

    for (const MountDaemon* mount : mounts_) AwaitEmptyJournal(*mount);
    ASSERT_THAT(work.wrong_reads(), testing::IsEmpty());
    // What a mount had not committed when its leases expired is as after a crash.
    if (CountExpiries() == expiries) ASSERT_EQ(work.partial_reads(), 0);
    const MountDaemon& witness = *mounts_[number % kMounts];
    ASSERT_THAT(work.FindMissing(witness.path()), testing::IsEmpty());
    const TreeDescription tree = DescribeTree(witness.path());
    for (const MountDaemon* mount : mounts_)
      ASSERT_EQ(Difference(tree, DescribeTree(mount->path())), "");
    Eventually([&] {
      return cluster_.Admin({"status"}).exit_code == 0 || cluster_.Admin({"repair"}).exit_code == 0;
    });
    cluster_.Ask({"fsck"});
    const auto conflicts = std::ranges::count_if(tree, [](const auto& entry) {
      return entry.first.find(".conflict-") != std::string::npos;
    });
    std::cerr << fmt::format("Round {} left {} entries and {} conflicts, after {} expiries.\n",
                             number, tree.size(), conflicts, CountExpiries() - expiries);
    Shell(witness, "find . -mindepth 1 ! -path ./near ! -path ./far -delete");
    for (const MountDaemon* mount : mounts_) mount->Sync();
  }

 private:
  static constexpr int kMounts = 3;
  static constexpr uint64_t kKinds = 5;

  // A fault lasts for a time, whatever happens in it.
  static void Last(absl::Duration time) { Must(Deadline(absl::InfiniteDuration()).Pause(time)); }

  size_t CountExpiries() {
    return std::vector<std::string>(absl::StrSplit(cluster_.server().log(), "have expired")).size();
  }

  void SetCapacities(const std::string& capacity) {
    for (int node = 1; node <= 5; ++node)
      cluster_.Ask({"node", "set", fmt::format("node{}", node), "--capacity", capacity});
  }

  // Returns what ends the fault.
  std::function<void()> Strike(uint64_t kind, Random& random) {
    const auto victim = static_cast<int>(random.Below(kMounts));
    if (kind == 0) {
      mounts_[victim]->Signal(SIGSTOP);
      return [=, this] { mounts_[victim]->Signal(SIGCONT); };
    }
    if (kind == 1) links_.Cut(victim);
    if (kind == 2) links_.Throttle(victim, 200 + random.Below(2000));
    if (kind <= 2) return [=, this] { links_.Mend(victim); };
    if (kind == 3) {
      SetCapacities("1M");
      return [this] { SetCapacities("100G"); };
    }
    if (!cluster_.node(3).IsRunning()) return [] {};
    for (const int node : {3, 4}) cluster_.node(node).Kill();
    return [this] {
      for (const int node : {3, 4}) cluster_.node(node).Start();
    };
  }

  static void AwaitEmptyJournal(const MountDaemon& mount) {
    Eventually([&] {
      if (mount.log().find("set aside") != std::string::npos)
        throw std::runtime_error("changes were set aside");
      return is_empty(mount.directory() / "journal");
    });
  }

  MountLinks links_;
  Cluster cluster_{{.nodes = 3, .volume_flags = {"--code", "2+1", "--gc-delay", "5s"}}};
  std::vector<MountDaemon*> mounts_;
};

TEST(ThreeMounts, CommitEveryClosedFileWithNoHelpOnceTheFaultsEnd) {
  constexpr uint64_t kRoundsOnOneVolume = 10;
  const uint64_t first = Setting("EVENFS_TEST_FIRST_ROUND", 0);
  const uint64_t end = first + Setting("EVENFS_TEST_ROUNDS", 5);
  for (uint64_t round = first; round < end;) {
    Turmoil turmoil;
    for (const uint64_t last = std::min(end, round + kRoundsOnOneVolume); round < last; ++round) {
      SCOPED_TRACE(fmt::format("round {}", round));
      ASSERT_NO_FATAL_FAILURE(turmoil.Round(round));
    }
  }
}

}  // namespace
}  // namespace evenfs::test
