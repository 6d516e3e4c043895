#pragma once

#include <nlohmann/json.hpp>
#include <sys/types.h>

#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "common/base/descriptor.h"

namespace evenfs::test {

using Words = std::vector<std::string>;
Words operator+(Words first, const Words& second);

struct Outcome {
  int exit_code = 0;  // 128 plus the signal's number, if a signal ended the process.
  std::string output;
  std::string errors;
};
std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

// A child process. It is killed when this is destroyed, or when the thread that started it ends.
class Process {
 public:
  explicit Process(Words command);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  pid_t pid() const { return pid_; }
  bool IsRunning();
  std::string errors() const;

  // Waits for a line of standard error with `text` in it, and returns the rest of that line.
  std::string AwaitLine(const std::string& text);

  void Signal(int signal) const;
  Outcome Wait();
  Outcome Stop(int signal);

 private:
  void Reap(int options);

  Descriptor output_;
  Descriptor errors_;
  pid_t pid_ = 0;
  std::optional<int> exit_code_;
};

// Returns standard output. Throws unless the exit status is 0.
std::string MustSucceed(const Outcome& outcome);

Outcome RunCommand(Words command);
// Returns standard output. Throws unless the command succeeds.
std::string MustRun(const Words& command);

// The command line that runs the program under test, or the build of it in EVENFS_TEST_BINARY.
Words Evenfs(const Words& arguments);
// Runs evenfs with --json, and returns its output. Throws unless it succeeds.
nlohmann::json JsonOf(const Words& arguments);

}  // namespace evenfs::test
