#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "common/base/status.h"

namespace evenfs {

struct SpawnOptions {
  std::vector<std::string> words;  // The program, which is looked for in $PATH, and its arguments.
  std::vector<std::string> variables;  // Of the form NAME=VALUE. They override this process's own.
  // The program gets `descriptor` as its standard stream with the number `stream`.
  int descriptor = -1;
  int stream = 0;
  bool own_process_group = false;
};

// Starts a program. It inherits the other standard streams, but no further descriptors and no
// blocked or ignored signals.
absl::StatusOr<pid_t> Spawn(SpawnOptions options);

}  // namespace evenfs
