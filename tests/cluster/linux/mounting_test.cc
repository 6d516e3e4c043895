// Starting, replacing and remounting a mount, in the ways that administrators and init systems do.

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <csignal>
#include <fstream>
#include <future>

#include "fuse/mount_table.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

bool HasThreadInUninterruptibleSleep(pid_t process) {
  for (const Path task :
       std::filesystem::directory_iterator(fmt::format("/proc/{}/task", process))) {
    std::ifstream status(task / "status");
    std::string name;
    std::string line;
    std::getline(status, name);
    while (name == "Name:\tfuse" && std::getline(status, line)) {
      if (line.starts_with("State:\tD")) return true;
    }
  }
  return false;
}

class Mounting : public testing::Test {
 protected:
  Words MountCommand(const Words& flags = {}, const std::string& state = "state") const {
    return Evenfs(Words{"mount", cluster_.address(), point_, "--state", cluster_.scratch() / state,
                        "--insecure"} +
                  flags);
  }
  // Returns once the mount is in the mount table.
  std::unique_ptr<Process> StartInForeground() const {
    auto process = std::make_unique<Process>(MountCommand({"--foreground"}));
    Eventually([&] { return Must(fuse::FindMount(point_)).has_value(); });
    return process;
  }
  void SignalNodes(int signal) {
    for (const int node : {0, 1, 2}) cluster_.node(node).Signal(signal);
  }
  void Unmount() const { MustRun(Evenfs({"umount", point_})); }

  Cluster cluster_{{.nodes = 3, .volume_flags = {"--code", "2+1"}}};
  const Path point_ = cluster_.scratch().Make("mnt");
};

TEST_F(Mounting, AMountThatWasKilledWhileItDroppedPagesIsClearedByTheNext) {
  const std::string content = Random().Bytes(100'000);
  MustRun(MountCommand());
  WriteFile(point_ / "file", content);
  Unmount();
  const auto killed = StartInForeground();
  // The first close tells the kernel to send no flush, for which a child's exec would later wait.
  OpenFile(point_ / "file", O_RDONLY);
  const Descriptor file = OpenFile(point_ / "file", O_RDWR);
  // The read holds a page until the nodes answer, and the seek has the mount drop that page.
  SignalNodes(SIGSTOP);
  auto reader = std::async(std::launch::async, [&] {
    char byte = 0;
    return pread(file.get(), &byte, 1, 0);
  });
  Eventually([&] {
    return cluster_.HasUnreadCalls(0) || cluster_.HasUnreadCalls(1) || cluster_.HasUnreadCalls(2);
  });
  auto seeker = std::async(std::launch::async, [&] { return lseek(file.get(), 0, SEEK_HOLE); });
  Eventually([&] { return HasThreadInUninterruptibleSleep(killed->pid()); });
  killed->Signal(SIGKILL);
  SignalNodes(SIGCONT);

  EXPECT_EQ(RunCommand(MountCommand()).exit_code, 0);
  EXPECT_EQ(killed->Wait().exit_code, 128 + SIGKILL);
  EXPECT_EQ(reader.get(), -1);
  EXPECT_EQ(seeker.get(), -1);
  EXPECT_EQ(Digest(ReadFile(point_ / "file")), Digest(content));
  Unmount();
}

TEST_F(Mounting, AProcessWhoseMountWasDetachedLeavesItsSuccessorMounted) {
  const auto detached = StartInForeground();
  WriteFile(point_ / "file", "content");
  const Descriptor keeps_it_alive = OpenFile(point_ / "file", O_RDONLY);
  Must(umount2(point_.c_str(), MNT_DETACH));
  MustRun(MountCommand({}, "second state"));
  MustSucceed(detached->Stop(SIGTERM));
  EXPECT_EQ(ReadFile(point_ / "file"), "content");
  Unmount();
}

TEST_F(Mounting, AMountWaitsForAPredecessorThatIsStillCommitting) {
  const auto predecessor = StartInForeground();
  create_directory(point_ / "started");
  SignalNodes(SIGSTOP);
  WriteFile(point_ / "file", "content");
  Must(umount(point_.c_str()));
  Process successor(MountCommand());
  successor.AwaitLine("waiting for the last process");
  SignalNodes(SIGCONT);
  MustSucceed(predecessor->Wait());
  MustSucceed(successor.Wait());
  EXPECT_EQ(ReadFile(point_ / "file"), "content");
  Unmount();
}

TEST_F(Mounting, AMountWaitsForAServerThatStartsLater) {
  cluster_.server().Stop();
  Process mount(MountCommand({"-o", "wait=120"}));
  mount.AwaitLine("waiting for the server");
  cluster_.server().Start();
  MustSucceed(mount.Wait());
  Unmount();
}

TEST_F(Mounting, AHolePunchedByAUserOutsideTheGroupClearsTheSetgidBit) {
  MustRun(MountCommand({"-o", "allow_other"}));
  const Path file = point_ / "file";
  WriteFile(file, "content");
  const auto mode_after = [&](const std::string& group) {
    Must(chmod(file.c_str(), 02666));
    MustRun({"setpriv", "--reuid", "1000", "--regid", group, "--clear-groups", "fallocate",
             "--punch-hole", "--length", "3", file});
    return MustRun({"stat", "-c", "%a", file});
  };
  EXPECT_EQ(mode_after("0"), "2666\n");
  EXPECT_EQ(mode_after("1000"), "666\n");
  Unmount();
}

TEST_F(Mounting, ARemountChangesWhatItCanAndRefusesTheRest) {
  MustRun(MountCommand({"-o", "relatime,nodiratime,lazytime,async,_netdev,x-systemd.a=b,nohedge"}));
  WriteFile(point_ / "file", "content");
  MustRun(MountCommand({"-o", "ro,remount,nohedge"}));
  EXPECT_EQ(cluster_.Status().counters().logical_bytes(), 7);
  EXPECT_EQ(ErrnoOf(mkdir((point_ / "d").c_str(), 0700)), EROFS);
  EXPECT_THAT(RunCommand(MountCommand({"-o", "rw,remount,bwlimit=1Mbit"})).errors,
              HasSubstr("cannot apply -o bwlimit=1mbit"));
  EXPECT_THAT(RunCommand(MountCommand({"-o", "rw,remount,frobnicate"})).errors,
              HasSubstr("not a mount option"));
  EXPECT_EQ(ErrnoOf(mkdir((point_ / "d").c_str(), 0700)), EROFS);
  MustRun(MountCommand({"-o", "rw,remount,frobnicate,sloppy"}));
  create_directory(point_ / "d");
  Unmount();
}

TEST_F(Mounting, ARemountNeitherUndoesSyncNorMakesAReadOnlyBindWritable) {
  MustRun(MountCommand({"-o", "sync"}));
  EXPECT_THAT(RunCommand(MountCommand({"-o", "remount,async"})).errors, HasSubstr("cannot undo"));
  Must(mount(nullptr, point_.c_str(), nullptr, MS_REMOUNT | MS_BIND | MS_RDONLY, nullptr));
  EXPECT_THAT(RunCommand(MountCommand({"-o", "remount,noexec"})).errors, HasSubstr("bind mount"));
  EXPECT_EQ(ErrnoOf(mkdir((point_ / "d").c_str(), 0700)), EROFS);
  Unmount();
}

TEST_F(Mounting, WithDirsyncANewEntryIsCommittedBeforeTheCallReturns) {
  MustRun(MountCommand({"-o", "dirsync"}));
  create_directory(point_ / "d");
  EXPECT_EQ(cluster_.Status().counters().inodes(), 2);
  Unmount();
}

TEST_F(Mounting, ItStartsWithClosedStreamsAnEmptyEnvironmentAndIgnoredSignals) {
  const Words start = {
      "timeout", "60", "bash", "-c", R"(trap '' CHLD TERM; exec env -i "$@" <&- >&- 2>&-)", "bash"};
  EXPECT_EQ(
      RunCommand(start + MountCommand({"-o", "allow_other", "--key-file", "/missing"})).exit_code,
      1);
  MustRun(start + MountCommand());
  WriteFile(point_ / "file", "content");
  Unmount();
}

TEST_F(Mounting, AHostNameIsResolvedByTheSourcesThatNsswitchNames) {
  // Only the module myhostname knows this name, and no DNS server is asked.
  const Path sources = cluster_.scratch() / "nsswitch.conf";
  WriteFile(sources, "hosts: myhostname\n");
  const std::string port = cluster_.address().substr(cluster_.address().find(':'));
  const Words confined = {
      "unshare", "--mount", "sh", "-ec", R"(mount --bind "$0" /etc/nsswitch.conf; exec "$@")",
      sources};
  MustRun(confined +
          Evenfs({"status", "--server", "nas.localhost.localdomain" + port, "--insecure"}));
}

}  // namespace
}  // namespace evenfs::test
