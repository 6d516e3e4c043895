#include "common/process/shell.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <vector>

#include "common/base/descriptor.h"
#include "common/base/status.h"
#include "common/process/spawn.h"

namespace evenfs {

absl::Status RunShell(const std::string& command, std::span<const std::string> variables,
                      std::string_view input, const Deadline& deadline) {
  const Descriptor text(memfd_create("input", MFD_CLOEXEC));
  if (text.get() < 0 || pwrite(text.get(), input.data(), input.size(), 0) != std::ssize(input)) {
    return SystemError(errno, "cannot keep the command's input");
  }
  ASSIGN_OR_RETURN(const pid_t child, Spawn({.words = {"/bin/sh", "-c", command},
                                             .variables = {variables.begin(), variables.end()},
                                             .descriptor = text.get(),
                                             .stream = STDIN_FILENO,
                                             .own_process_group = true}));
  absl::Status waiting;
  int status = 0;
  for (pid_t ended = 0; ended != child; ended = waitpid(child, &status, WNOHANG)) {
    if (ended < 0) return SystemError(errno, "cannot wait for the command");
    waiting.Update(deadline.Pause(absl::Milliseconds(10)));
    if (!waiting.ok()) kill(-child, SIGKILL);
  }
  if (WIFEXITED(status) && WEXITSTATUS(status) == 0) return absl::OkStatus();
  RETURN_IF_ERROR(Annotate(waiting, "the command was killed"));
  return Error(Code::kUnknown, "the command ended with status {}",
               WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

}  // namespace evenfs
