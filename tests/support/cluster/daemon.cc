#include "tests/support/cluster/daemon.h"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <iostream>

#include "absl/strings/str_join.h"
#include "fuse/control.h"
#include "fuse/liveness.h"
#include "fuse/mount_table.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

void AwaitMounted(Process& process, const Path& mount_point) {
  Eventually([&] {
    if (!process.IsRunning()) Must(absl::InternalError("cannot mount: " + process.errors()));
    const auto mount = Must(fuse::FindMount(mount_point));
    return mount && !Must(fuse::IsStale(*mount, Deadline(absl::Minutes(5)))) &&
           Must(fuse::FindMount(mount_point));
  });
}

}  // namespace

Daemon::Daemon(Words arguments, std::function<void(Process&)> await_ready, Path directory)
    : arguments_(std::move(arguments)),
      await_ready_(std::move(await_ready)),
      directory_(std::move(directory)) {}

// NOLINTNEXTLINE(bugprone-exception-escape): a child that cannot be waited for may end the test.
Daemon::~Daemon() {
  if (process_ != nullptr && !process_->IsRunning()) {
    ADD_FAILURE() << "a process has ended by itself: " << process_->Wait();
  }
  if (!testing::Test::HasFailure() && std::uncaught_exceptions() == 0) return;
  constexpr size_t kShownBytes = 4000;
  const std::string text = log();
  std::cerr << "---- evenfs " << absl::StrJoin(arguments_, " ") << "\n"
            << text.substr(text.size() - std::min(text.size(), kShownBytes));
}

void Daemon::Start(const Words& flags) {
  CHECK(process_ == nullptr);
  process_ = std::make_unique<Process>(Evenfs(arguments_ + flags));
  await_ready_(*process_);
}

Outcome Daemon::Wait() {
  Outcome outcome = std::exchange(process_, nullptr)->Wait();
  earlier_log_ += outcome.errors;
  return outcome;
}

void Daemon::Kill() {
  Signal(SIGKILL);
  const Outcome outcome = Wait();
  EXPECT_EQ(outcome.exit_code, 128 + SIGKILL) << outcome;
}

void Daemon::Stop() {
  Signal(SIGTERM);
  MustSucceed(Wait());
}

MountDaemon::MountDaemon(const std::string& server, const Path& mount_point, const Path& state,
                         const Words& flags)
    : Daemon(
          Words{"mount", server, mount_point, "--state", state, "--foreground"} + flags,
          [mount_point](Process& process) { AwaitMounted(process, mount_point); }, state),
      path_(mount_point) {}

void MountDaemon::Commit() const { Must(fsync(OpenFile(path_, O_RDONLY).get())); }

void MountDaemon::Sync() const { MustRun(Evenfs({"sync", path_})); }

void MountDaemon::Unmount() {
  MustRun(Evenfs({"umount", path_}));
  MustSucceed(Wait());
}

void MountDaemon::Restart() {
  Unmount();
  Start();
}

void MountDaemon::Remount() {
  Unmount();
  std::filesystem::remove_all(directory());
  Start();
}

}  // namespace evenfs::test
