// Faults of the leader and of etcd, under rsync and a recorded history from each of two mounts.

#include <fcntl.h>

#include <future>
#include <set>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"
#include "tests/cluster/failover/replicated.h"

namespace evenfs::test {
namespace {

// What one mount was told had been done. Any error ends the test.
struct History {
  void Step(const Path& shared, const std::string& who, int step) {
    absl::Time last = absl::Now();
    const auto lap = [&] {
      longest_pause = std::max(longest_pause, absl::Now() - std::exchange(last, absl::Now()));
    };
    // Both mounts try each name, and one must get it.
    const std::string contested = fmt::format("contested{}", step);
    const Descriptor won(open((shared / contested).c_str(), O_WRONLY | O_CREAT | O_EXCL, 0600));
    if (won.get() >= 0 || errno != EEXIST) {
      Must(write(Must(won.get()), who.data(), who.size()));
      EXPECT_TRUE(files.emplace(contested, who).second);
    }
    lap();
    const std::string line = fmt::format("{} {}\n", who, step);
    WriteFile(shared / (who + "-draft"), line);
    lap();
    rename(shared / (who + "-draft"), shared / (who + std::to_string(step % 7)));
    files[who + std::to_string(step % 7)] = line;
    lap();
    const Descriptor log = OpenFile(shared / "log", O_WRONLY | O_APPEND);
    Must(write(log.get(), line.data(), line.size()));
    lap();
    Must(fsync(log.get()));
    lap();
    lines += line;
  }

  std::map<std::string, std::string> files;
  std::string lines;
  absl::Duration longest_pause;
};

class Faults : public Replicated {
 protected:
  // Brings the fault about so many times, and has the work go on after each.
  void Endure(uint64_t rounds, const std::function<void()>& fault) {
    MakeSampleTree(source_ / "tree");
    const std::array mounts = {&cluster_->Mount(), &cluster_->Mount()};
    create_directory(*mounts[0] / "shared");
    WriteFile(*mounts[0] / "shared/log", "");
    const Descriptor orphan = OpenFile(*mounts[0] / "orphan", O_RDWR | O_CREAT);
    Must(pwrite(orphan.get(), "open", 4, 0));
    remove(*mounts[0] / "orphan");

    std::vector<std::future<void>> workers;
    for (const int mount : {0, 1}) {
      workers.push_back(
          std::async(std::launch::async, [&, mount] { KeepHistory(*mounts.at(mount), mount); }));
      workers.push_back(
          std::async(std::launch::async, [&, mount] { KeepCopying(*mounts.at(mount), mount); }));
    }
    {
      const absl::Cleanup stop = [&] { stopping_ = true; };
      for (uint64_t round = 0; round <= rounds; ++round) {
        const std::array<int, 2> before = {steps_[0], steps_[1]};
        Eventually(
            [&] { return failed_ || (steps_[0] > before[0] + 2 && steps_[1] > before[1] + 2); });
        if (round < rounds && !failed_) fault();
      }
    }
    for (std::future<void>& worker : workers) worker.get();
    std::string kept;
    EXPECT_EQ(ReadOn(orphan, kept), 0);
    EXPECT_EQ(kept, "open");
    for (MountDaemon* mount : mounts) mount->Sync();
    ExpectAllIsThere(cluster_->Mount());
    cluster_->Ask({"fsck", "--deep"});
    std::cout << "Longest pause: "
              << std::max(histories_[0].longest_pause, histories_[1].longest_pause)
              << "; steps: " << steps_[0] + steps_[1] << "\n";
  }

  void Repeat(const std::function<void(int)>& work) {
    absl::Cleanup failure = [&] { failed_ = true; };
    for (int count = 0; !stopping_; ++count) work(count);
    std::move(failure).Cancel();
  }

  void KeepHistory(const MountDaemon& mount, int index) {
    History& history = histories_.at(index);
    Repeat([&](int step) {
      history.Step(mount / "shared", index == 0 ? "a" : "b", step);
      ++steps_.at(index);
    });
  }

  void KeepCopying(const MountDaemon& mount, int index) {
    Repeat([&](int count) {
      const Path copy = mount / fmt::format("copy{}-{}", index, count);
      MustRun({"rsync", "-aHX", "--bwlimit=4M", source_ / "tree", copy});
      WriteFile(copy / "fresh", Random(2 * count + index).Bytes(kMiB));
      mount.Commit();
      copies_.at(index) = count + 1;
    });
  }

  void ExpectAllIsThere(const MountDaemon& mount) {
    std::map<std::string, std::string> expected = histories_[0].files;
    for (const auto& file : histories_[1].files)
      EXPECT_TRUE(expected.insert(file).second) << "both made " << file.first;
    std::map<std::string, std::string> found;
    for (const Path file : std::filesystem::directory_iterator(mount / "shared"))
      found[file.filename()] = ReadFile(file);
    std::istringstream log(found.extract("log").mapped());
    EXPECT_EQ(found, expected);
    std::array<std::string, 2> lines;
    for (std::string line; std::getline(log, line);) lines.at(line[0] - 'a') += line + "\n";
    const TreeDescription tree = DescribeTree(source_ / "tree", Times::kIgnore);
    for (const int index : {0, 1}) {
      EXPECT_EQ(lines.at(index), histories_.at(index).lines);
      for (int count = 0; count < copies_.at(index); ++count) {
        const Path copy = mount / fmt::format("copy{}-{}", index, count);
        EXPECT_EQ(Difference(tree, DescribeTree(copy / "tree", Times::kIgnore)), "");
        EXPECT_EQ(Digest(ReadFile(copy / "fresh")), Digest(Random(2 * count + index).Bytes(kMiB)));
      }
    }
  }

  const uint64_t rounds_ = Setting("EVENFS_TEST_FAILOVERS", 2);
  TempDirectory source_;
  std::array<History, 2> histories_;
  std::array<std::atomic<int>, 2> steps_{};
  std::array<int, 2> copies_{};
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> failed_ = false;
};

TEST_F(Faults, TheLeaderIsKilled) {
  Begin({.secure = true});
  Endure(rounds_, [&] {
    const int leader = AwaitLeader();
    cluster_->server(leader).Kill();
    AwaitLeader(leader);
    cluster_->server(leader).Start();
  });
}

TEST_F(Faults, TheLeaderIsFrozenPastItsLeaseAndResumed) {
  Begin({});
  Endure(rounds_, [&] {
    const int leader = AwaitLeader();
    cluster_->server(leader).Signal(SIGSTOP);
    AwaitLeader(leader);
    const int steps = steps_[0];
    Eventually([&] { return failed_ || steps_[0] > steps + 1; });
    // It must not answer from its old state.
    Process stale(Evenfs({"node", "list", "--insecure", "--server", cluster_->address(leader)}));
    cluster_->server(leader).Signal(SIGCONT);
    const Outcome refusal = stale.Wait();
    EXPECT_EQ(refusal.exit_code, 1) << refusal;
    EXPECT_EQ(refusal.output, "");
  });
}

TEST_F(Faults, ACommandPassesOverAFrozenServer) {
  Begin({});
  const int leader = AwaitLeader();
  const int frozen = (leader + 1) % 3;
  cluster_->server(frozen).Signal(SIGSTOP);
  const Outcome listed =
      RunCommand(Evenfs({"node", "list", "--insecure", "--server",
                         cluster_->address(frozen) + "," + cluster_->address(leader)}));
  cluster_->server(frozen).Signal(SIGCONT);
  EXPECT_EQ(listed.exit_code, 0) << listed;
}

TEST_F(Faults, TheLeaderIsCutOffFromEtcdAlone) {
  Begin({});
  Endure(rounds_, [&] {
    const int leader = AwaitLeader();
    MustRun({"nft", fmt::format("add table ip cut; add chain ip cut out {{ type filter hook input "
                                "priority 0; }}; add rule ip cut out ip daddr {} drop",
                                Etcd::HostFor(leader))});
    AwaitLeader(leader);
    const int steps = steps_[0];
    Eventually([&] { return failed_ || steps_[0] > steps + 1; });
    MustRun({"nft", "delete table ip cut"});
    Eventually([&] { return StatusOf(leader)["role"] == "standby"; });
  });
}

TEST_F(Faults, AnEtcdMemberDies) {
  Begin({});
  int round = 0;
  Endure(rounds_, [&] {
    const int member = (etcd_->Leader() + round++ % 2) % 3;
    etcd_->Kill(member);
    const int steps = steps_[0];
    Eventually([&] { return failed_ || steps_[0] > steps + 2; });
    etcd_->Start(member);
  });
}

TEST_F(Faults, WithoutAQuorumWritesFailCleanlyAndResume) {
  Begin({});
  MountDaemon& mount = cluster_->Mount({"-o", "timeout=3"});
  const Descriptor file = OpenFile(mount / "file", O_WRONLY | O_CREAT);
  mount.Sync();
  for (const int member : {0, 1}) etcd_->Kill(member);
  Must(write(file.get(), "accepted", 8));
  EXPECT_EQ(ErrnoOf(fsync(file.get())), EIO);
  EXPECT_THAT(cluster_->Admin({"status"}).errors, testing::HasSubstr("cannot use etcd"));
  etcd_->Start(0);
  Eventually([&] { return RunCommand(Evenfs({"sync", mount.path()})).exit_code == 0; });
  EXPECT_EQ(ReadFile(cluster_->Mount() / "file"), "accepted");
  cluster_->Ask({"fsck"});
}

}  // namespace
}  // namespace evenfs::test
