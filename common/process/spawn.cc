#include "common/process/spawn.h"

#include <spawn.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

namespace evenfs {

absl::StatusOr<pid_t> Spawn(SpawnOptions options) {
  std::vector<char*> environment;
  environment.reserve(options.variables.size());
  for (std::string& variable : options.variables) environment.push_back(variable.data());
  for (char** inherited = environ; *inherited != nullptr; ++inherited) {
    const std::string_view text = *inherited;
    const auto overrides = [&](const std::string& own) {
      return own.starts_with(text.substr(0, text.find('=') + 1));
    };
    if (std::ranges::none_of(options.variables, overrides)) environment.push_back(*inherited);
  }
  environment.push_back(nullptr);
  std::vector<char*> arguments;
  arguments.reserve(options.words.size() + 1);
  for (std::string& word : options.words) arguments.push_back(word.data());
  arguments.push_back(nullptr);

  sigset_t none;
  sigset_t all;
  sigemptyset(&none);
  sigfillset(&all);
  const auto flags = static_cast<int16_t>(POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                          (options.own_process_group ? POSIX_SPAWN_SETPGROUP : 0));
  posix_spawnattr_t attributes;
  posix_spawn_file_actions_t actions;
  CHECK(posix_spawnattr_init(&attributes) == 0 && posix_spawn_file_actions_init(&actions) == 0 &&
        posix_spawnattr_setsigmask(&attributes, &none) == 0 &&
        posix_spawnattr_setsigdefault(&attributes, &all) == 0 &&
        posix_spawnattr_setflags(&attributes, flags) == 0 &&
        posix_spawn_file_actions_adddup2(&actions, options.descriptor, options.stream) == 0 &&
        posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1) == 0);
  pid_t child = 0;
  const int error = posix_spawnp(&child, options.words.at(0).c_str(), &actions, &attributes,
                                 arguments.data(), environment.data());
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (error != 0) return SystemError(error, "cannot run " + options.words[0]);
  return child;
}

}  // namespace evenfs
