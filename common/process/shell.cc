#include "common/process/shell.h"

#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <vector>

#include "common/base/descriptor.h"
#include "common/base/status.h"

namespace evenfs {
namespace {

// The child inherits standard output and standard error, but no other descriptors and no blocked or
// ignored signals.
absl::StatusOr<pid_t> SpawnShell(std::string command, std::vector<std::string> variables,
                                 int input) {
  std::vector<char*> environment;
  environment.reserve(variables.size());
  for (std::string& variable : variables) environment.push_back(variable.data());
  for (char** inherited = environ; *inherited != nullptr; ++inherited) {
    const std::string_view text = *inherited;
    const auto overrides = [&](const std::string& own) {
      return own.starts_with(text.substr(0, text.find('=') + 1));
    };
    if (std::ranges::none_of(variables, overrides)) environment.push_back(*inherited);
  }
  environment.push_back(nullptr);
  std::string shell = "/bin/sh";
  std::string flag = "-c";
  const std::array<char*, 4> arguments = {shell.data(), flag.data(), command.data(), nullptr};

  sigset_t none;
  sigset_t all;
  sigemptyset(&none);
  sigfillset(&all);
  posix_spawnattr_t attributes;
  posix_spawn_file_actions_t actions;
  CHECK(posix_spawnattr_init(&attributes) == 0 && posix_spawn_file_actions_init(&actions) == 0 &&
        posix_spawnattr_setsigmask(&attributes, &none) == 0 &&
        posix_spawnattr_setsigdefault(&attributes, &all) == 0 &&
        posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                                  POSIX_SPAWN_SETPGROUP) == 0 &&
        posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO) == 0 &&
        posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1) == 0);
  pid_t child = 0;
  const int error = posix_spawn(&child, shell.c_str(), &actions, &attributes, arguments.data(),
                                environment.data());
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (error != 0) return SystemError(error, "cannot run /bin/sh");
  return child;
}

}  // namespace

absl::Status RunShell(const std::string& command, std::span<const std::string> variables,
                      std::string_view input, const Deadline& deadline) {
  const Descriptor text(memfd_create("input", MFD_CLOEXEC));
  if (text.get() < 0 || pwrite(text.get(), input.data(), input.size(), 0) != std::ssize(input)) {
    return SystemError(errno, "cannot keep the command's input");
  }
  ASSIGN_OR_RETURN(const pid_t child,
                   SpawnShell(command, {variables.begin(), variables.end()}, text.get()));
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
