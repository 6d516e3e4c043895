#include "common/process/piped_program.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>

#include "common/base/units.h"
#include "common/process/spawn.h"

namespace evenfs {

absl::StatusOr<std::unique_ptr<PipedProgram>> PipedProgram::Start(std::vector<std::string> words) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError(errno, "cannot make a pipe");
  Descriptor output(ends[0]);
  const Descriptor input(ends[1]);
  // A larger pipe is only faster, so it does not matter if the system refuses one.
  fcntl(output.get(), F_SETPIPE_SZ, static_cast<int>(kMiB));
  std::string name = words.at(0);
  ASSIGN_OR_RETURN(
      const pid_t child,
      Spawn({.words = std::move(words), .descriptor = input.get(), .stream = STDOUT_FILENO}));
  return std::unique_ptr<PipedProgram>(new PipedProgram(std::move(name), child, std::move(output)));
}

PipedProgram::~PipedProgram() {
  if (child_ != 0) kill(child_, SIGTERM);
}

absl::StatusOr<size_t> PipedProgram::Read(std::span<char> out, const Deadline& deadline) {
  size_t done = 0;
  while (done < out.size()) {
    RETURN_IF_ERROR(deadline.Check());
    pollfd waiting{.fd = output_.get(), .events = POLLIN};
    if (poll(&waiting, 1, static_cast<int>(absl::ToInt64Milliseconds(Deadline::kPollInterval))) <=
        0)
      continue;
    const ssize_t count = read(output_.get(), out.data() + done, out.size() - done);
    if (count < 0) return SystemError(errno, "cannot read the output of " + name_);
    if (count == 0) break;
    done += count;
  }
  return done;
}

absl::Status PipedProgram::Wait(const Deadline& deadline) {
  int status = 0;
  for (pid_t ended = 0; (ended = waitpid(child_, &status, WNOHANG)) != child_;) {
    if (ended < 0) return SystemError(errno, "cannot wait for " + name_);
    RETURN_IF_ERROR(deadline.Pause(absl::Milliseconds(5)));
  }
  child_ = 0;
  if (WIFSIGNALED(status))
    return Error(Code::kUnknown, "{} was killed by signal {}", name_, WTERMSIG(status));
  if (WEXITSTATUS(status) == 0) return absl::OkStatus();
  return Error(Code::kUnknown, "{} ended with status {}", name_, WEXITSTATUS(status));
}

}  // namespace evenfs
