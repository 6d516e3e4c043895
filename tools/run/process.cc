#include "tools/run/process.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <array>
#include <iostream>

#include "common/base/status.h"
#include "common/process/environment.h"
#include "common/process/limits.h"
#include "common/process/log.h"
#include "common/process/signals.h"

namespace evenfs::tools {
namespace {

constexpr unsigned kFirstExtraDescriptor = 3;

[[noreturn]] void AwaitChild(pid_t child, const Descriptor& from_child) {
  char ready = 0;
  if (read(from_child.get(), &ready, 1) == 1) _exit(0);
  int status = 0;
  if (waitpid(child, &status, 0) == child && WIFEXITED(status)) _exit(WEXITSTATUS(status));
  std::cerr << "evenfs: the background process died while starting; try --foreground\n";
  _exit(1);
}

}  // namespace

absl::Status PrepareToServe() {
  BlockStopSignals();
  umask(S_IRWXG | S_IRWXO);  // Keeps the store, logs and sockets that libraries create private.
  return RaiseLimits();
}

void TellSystemdReady() {
  const int result = sd_notify(/*unset_environment=*/0, "READY=1");
  if (result < 0) LogIfError(SystemError(-result, "sd_notify"), "cannot tell systemd");
}

absl::StatusOr<Path> DefaultStateRoot() {
  if (geteuid() == 0) return "/var/lib/evenfs";
  if (const Path state = GetEnv("XDG_STATE_HOME"); state.is_absolute()) return state / "evenfs";
  if (const Path home = GetEnv("HOME"); home.is_absolute()) return home / ".local/state/evenfs";
  return absl::InvalidArgumentError("HOME is not set; name a directory with --data or --state");
}

absl::StatusOr<Launch> Launch::Begin(bool foreground) {
  Launch launch;
  if (!foreground) {
    // Close inherited descriptors, so that the mount does not keep the caller's locks or pipes
    // open.
    closefrom(kFirstExtraDescriptor);
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError(errno, "cannot make a pipe");
    const Descriptor from_child(ends[0]);
    launch.to_parent_ = Descriptor(ends[1]);
    const pid_t child = fork();
    if (child < 0) return SystemError(errno, "cannot go into the background");
    if (child > 0) {
      launch.to_parent_ = Descriptor();
      AwaitChild(child, from_child);
    }
  }
  RETURN_IF_ERROR(PrepareToServe());
  return launch;
}

absl::Status Launch::Ready(const Path& log_file) {
  std::cout.flush();
  if (to_parent_.get() < 0) {
    TellSystemdReady();
    return absl::OkStatus();
  }
  // Failing to open the log is not fatal, because a volume on a read-only or full disk must still
  // be readable.
  LogIfError(LogToFile(log_file), "going on without a log");
  ASSIGN_OR_RETURN(const Descriptor null, Descriptor::Open("/dev/null", O_RDWR));
  if (setsid() < 0 || chdir("/") != 0) return SystemError(errno, "cannot leave the terminal");
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (dup2(null.get(), fd) < 0) return SystemError(errno, "cannot leave the terminal");
  }
  const Descriptor to_parent = std::exchange(to_parent_, Descriptor());
  if (write(to_parent.get(), "", 1) != 1) return SystemError(errno, "the command was interrupted");
  return absl::OkStatus();
}

}  // namespace evenfs::tools
