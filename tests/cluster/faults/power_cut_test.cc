// Processes are killed and power is cut, at random, under a writer and under repair, collection and
// drain. EVENFS_TEST_ROUNDS makes the run longer.
#include <fcntl.h>
#include <unistd.h>

#include <future>

#include "common/rpc/call/channel.h"
#include "proto/snapshots.pb.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/disk_mount.h"
#include "tests/support/expected_diff.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using Files = std::map<std::string, std::string>;

Files Digests(const Files& files) {
  Files digests;
  for (const auto& [name, content] : files) digests[name] = Digest(content);
  return digests;
}

// Changes some files, one journal record at a time, and keeps every state that they go through.
class Writer {
 public:
  Writer(Path directory, Files files, ForgetfulDisk& disk, uint64_t stream)
      : directory_(std::move(directory)),
        disk_(disk),
        random_(stream),
        history_{std::move(files)} {}

  // Returns the errno that stopped it, or 0.
  int Run(size_t steps) {
    for (; steps_ < steps && !stop_; ++steps_) {
      if (const int error = Step()) return error;
    }
    return 0;
  }

  size_t steps() const { return steps_; }
  void Stop() { stop_ = true; }

  // The last state may be that of a call that failed.
  const std::vector<Files>& history() const { return history_; }
  // Positions in the history that the three promises have been made for.
  size_t accepted = 0;
  size_t on_client_disk = 0;
  size_t committed = 0;

 private:
  int Step() {
    Files files = history_.back();
    const std::string name = std::to_string(random_.Below(6));
    const Path path = directory_ / name;
    const auto change = [&](const std::function<int64_t()>& call) {
      history_.push_back(files);
      const int error = ErrnoOf(call());
      if (error == 0) accepted = history_.size() - 1;
      return error;
    };
    if (!files.contains(name)) {
      files[name] = "";
      return change([&] { return mknod(path.c_str(), S_IFREG | 0600, 0); });
    }
    const uint64_t offset = random_.Below(std::min<size_t>(files[name].size(), 150'000) + 1);
    switch (random_.Below(12)) {
      case 0:
        files.erase(name);
        return change([&] { return unlink(path.c_str()); });
      case 1: {
        const std::string other = std::to_string(random_.Below(6));
        const std::string content = files.extract(name).mapped();
        files[other] = content;
        return change([&] { return rename(path.c_str(), (directory_ / other).c_str()); });
      }
      case 2:
        files[name].resize(offset);
        return change([&] { return truncate(path.c_str(), static_cast<off_t>(offset)); });
      case 3:
        return Sync(Descriptor(open(directory_.c_str(), O_RDONLY | O_CLOEXEC)));
      case 4:
        disk_.SyncAll("/state1");
        on_client_disk = accepted;
        return 0;
      default: {
        const Descriptor file(open(path.c_str(), O_WRONLY | O_CLOEXEC));
        if (file.get() < 0) return errno;
        const size_t length = 1 + random_.Below(40'000);
        const std::string data = random_.OneIn(4)   ? Random().Bytes(length)
                                 : random_.OneIn(2) ? random_.Variant(length)
                                                    : random_.Text(length);
        files[name].replace(offset, length, data);
        const int error = change(
            [&] { return pwrite(file.get(), data.data(), length, static_cast<off_t>(offset)); });
        return error == 0 && random_.OneIn(4) ? Sync(file) : error;
      }
    }
  }

  int Sync(const Descriptor& file) {
    if (file.get() < 0 || fsync(file.get()) != 0) return errno;
    committed = on_client_disk = accepted;
    return 0;
  }

  const Path directory_;
  ForgetfulDisk& disk_;
  Random random_;
  std::vector<Files> history_;
  std::atomic<size_t> steps_ = 0;
  std::atomic<bool> stop_ = false;
};

// Orders one kind of job again and again, so that a fault is sure to come in the middle of some.
class Janitor {
 public:
  Janitor(const Cluster& cluster, int nodes, uint64_t stream)
      : cluster_(cluster), nodes_(nodes), random_(stream) {
    const auto chore =
        random_.Pick<void (Janitor::*)()>({&Janitor::Collect, &Janitor::Repair, &Janitor::Drain});
    victim_ = static_cast<int>(random_.Below(nodes));
    working_ = std::async(std::launch::async, [this, chore] {
      while (!stop_) (this->*chore)();
    });
  }
  ~Janitor() { stop_ = true; }

  // Leaves every node active and every stripe whole, if they are all running.
  void Finish() {
    stop_ = true;
    working_.get();
    cluster_.Ask({"node", "drain", VictimName(), "--cancel"});
    Eventually([&] { return cluster_.Status().health().nodes_down() == 0; });
    cluster_.Ask({"repair"});
  }

 private:
  std::string VictimName() const { return fmt::format("node{}", victim_ + 1); }

  // With processes dying, a job may fail. What counts is what it leaves.
  void Try(pb::JobKind kind) {
    pb::JobOrder order;
    order.set_kind(kind);
    order.set_now(true);
    if (kind == pb::JOB_KIND_DRAIN) order.set_node(VictimName());
    const absl::Status status = cluster_.RunJob(order).status();
    EXPECT_FALSE(absl::IsDataLoss(status) || absl::IsInternal(status)) << status;
  }

  void Collect() { Try(pb::JOB_KIND_GC); }

  void Repair() {
    for (const Path& shard : cluster_.ShardFiles(victim_)) remove(shard);
    Try(pb::JOB_KIND_REPAIR);
  }

  void Drain() {
    Try(pb::JOB_KIND_DRAIN);
    Eventually(
        [&] { return cluster_.Admin({"node", "drain", VictimName(), "--cancel"}).exit_code == 0; });
    victim_ = static_cast<int>(random_.Below(nodes_));
  }

  const Cluster& cluster_;
  const int nodes_;
  Random random_;
  int victim_ = 0;
  std::atomic<bool> stop_ = false;
  std::future<void> working_;
};

// Takes and deletes snapshots again and again, and notes what it was told.
class Photographer {
 public:
  Photographer(const Cluster& cluster, uint64_t round)
      : working_(std::async(std::launch::async, [this, &cluster, round] {
          for (int number = 0; !stop_; ++number) {
            const std::string name = fmt::format("{}.{}", round, number);
            if (cluster.Admin({"snapshot", "create", "/", name}).exit_code == 0)
              present_[name] = true;
            if (number % 4 != 1) continue;
            present_.erase(name);
            if (cluster.Admin({"snapshot", "delete", name}).exit_code == 0) present_[name] = false;
          }
        })) {}
  ~Photographer() { stop_ = true; }

  // Whether each must be there or must not. Of the others nothing was promised.
  const std::map<std::string, bool>& Finish() {
    stop_ = true;
    working_.get();
    return present_;
  }

 private:
  std::map<std::string, bool> present_;
  std::atomic<bool> stop_ = false;
  std::future<void> working_;
};

// A volume on disks that forget, and the files that it holds.
class Trial {
 public:
  explicit Trial(uint64_t stream) : random_(stream) {}

  void Run(uint64_t first_round, uint64_t end_round) {
    for (uint64_t round = first_round; round < end_round; ++round) {
      ASSERT_NO_FATAL_FAILURE(Round(round)) << "round " << round;
    }
    const Outcome fsck = cluster_.Admin({"fsck", "--deep"});
    EXPECT_EQ(fsck.exit_code, 0) << fsck;
  }

 private:
  enum class ClientFault : uint8_t { kNone, kKilled, kPowerCut, kJournalLost };

  // Kills some of the server and the nodes, and cuts the power of some. Returns those.
  std::vector<Daemon*> StrikeStorage() {
    const bool blackout = random_.OneIn(3);
    std::vector<Daemon*> victims;
    for (int i = -1; i < kNodes; ++i) {
      if (blackout || random_.OneIn(4))
        victims.push_back(i < 0 ? &cluster_.server() : &cluster_.node(i));
    }
    for (Daemon* victim : victims) victim->Signal(SIGKILL);
    for (Daemon* victim : victims) {
      victim->Kill();
      if (blackout || random_.OneIn(2))
        disk_.CutPower("/" / victim->directory().filename(), &random_);
    }
    return victims;
  }

  static Files ReadBack(const Path& directory) {
    Files files;
    for (const auto& entry : std::filesystem::directory_iterator(directory)) {
      files[entry.path().filename()] = ReadFile(entry.path());
    }
    return files;
  }

  void CheckAndDeleteSnapshots(const std::map<std::string, bool>& promised,
                               const std::vector<Files>& history) {
    const Path snapshot_directory = mount_ / ".snapshots";
    for (const auto& [name, present] : promised)
      EXPECT_EQ(exists(snapshot_directory / name), present) << name;
    rpc::Channel server = cluster_.Connect();
    const Deadline deadline(absl::Minutes(1));
    const auto list = Must(server.Call(pb::ListSnapshotsRequest(), deadline));
    for (const pb::Snapshot& snapshot : list.snapshots()) {
      EXPECT_GT(std::ranges::count(history, ReadBack(snapshot_directory / snapshot.name())), 0)
          << snapshot.name();
      const Path path = snapshot_directory / snapshot.name();
      if (snapshot.name() == list.snapshots().rbegin()->name())
        ExpectRightDiff(path, mount_.path(), JsonOf({"diff", path, mount_.path()}));
      pb::DeleteSnapshotRequest request;
      request.set_root(snapshot.root());
      Must(server.Call(request, deadline));
    }
  }

  void Round(uint64_t number) {
    using enum ClientFault;
    Janitor janitor(cluster_, kNodes, number);
    Photographer photographer(cluster_, number);
    Writer writer(mount_.path(), files_, disk_, number);
    const size_t strike_at = random_.Below(40);
    auto outcome = std::async(std::launch::async, [&] { return writer.Run(strike_at + 200); });
    Eventually([&] {
      return writer.steps() >= strike_at ||
             outcome.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
    });
    const auto fault = random_.Pick<ClientFault>({kNone, kKilled, kPowerCut, kJournalLost});
    if (fault != kNone) mount_.Signal(SIGKILL);
    for (Daemon* victim : StrikeStorage()) victim->Start();
    writer.Stop();
    const int error = outcome.get();

    if (fault == kNone) {
      ASSERT_EQ(error, 0);
      mount_.Unmount();
    } else {
      mount_.Kill();
    }
    if (fault == kPowerCut) disk_.CutPower("/state1", &random_);
    if (fault == kJournalLost) remove_all(mount_.directory() / "journal");
    const std::map<std::string, bool> snapshots = photographer.Finish();
    mount_.Start();
    // Segments that lie beyond what the power cut has torn are set aside, which is said once.
    const Outcome synced = RunCommand(Evenfs({"sync", mount_.path()}));
    if (synced.exit_code != 0) {
      ASSERT_EQ(fault, kPowerCut) << synced;
      ASSERT_THAT(synced.errors, testing::HasSubstr("set aside"));
      mount_.Sync();
    }
    janitor.Finish();
    CheckAndDeleteSnapshots(snapshots, writer.history());
    const Outcome fsck = cluster_.Admin({"fsck"});
    ASSERT_EQ(fsck.exit_code, 0) << fsck;

    // Any two nodes can be spared.
    const std::vector<int> spared =
        random_.Pick<std::vector<int>>({{}, {}, {0, 1}, {1, 3}, {2, 4}});
    cluster_.KillNodes(spared);
    files_ = ReadBack(mount_.path());
    cluster_.StartNodes(spared);
    size_t promised = writer.accepted;
    if (fault == kPowerCut) promised = writer.on_client_disk;
    if (fault == kJournalLost) promised = writer.committed;
    const auto allowed = std::span(writer.history()).subspan(promised);
    ASSERT_GT(std::ranges::count(allowed, files_), 0)
        << "found " << testing::PrintToString(Digests(files_)) << ", and was promised "
        << testing::PrintToString(Digests(allowed[0])) << " or a later state";
  }

  static constexpr int kNodes = 5;
  Random random_;
  Files files_;
  TempDirectory disks_;
  ForgetfulDisk disk_;
  DiskMount disk_mount_{disk_, disks_.path()};
  Cluster cluster_{{.nodes = kNodes,
                    .volume_flags = {"--code", "2+2", "--chunking", "cdc:4K", "--gc-delay", "0"},
                    .disks = disks_.path()}};
  MountDaemon& mount_ = cluster_.Mount();
};

TEST(PowerCut, LosesNothingThatWasPromisedAndLeavesAStateThatExisted) {
  // Each round checks the whole volume, so a long run takes a new one now and then.
  constexpr uint64_t kRoundsOnOneVolume = 50;
  const uint64_t end = 1 + Setting("EVENFS_TEST_ROUNDS", 30);
  for (uint64_t round = 1; round < end; round += kRoundsOnOneVolume) {
    ASSERT_NO_FATAL_FAILURE(
        Trial(end + round).Run(round, std::min(end, round + kRoundsOnOneVolume)));
  }
}

}  // namespace
}  // namespace evenfs::test
