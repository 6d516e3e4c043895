#pragma once

#include <sys/types.h>

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/base/deadline.h"
#include "common/base/descriptor.h"
#include "common/base/status.h"

namespace evenfs {

// A running program whose standard output this process reads. It shares the other standard streams,
// and the process group, so that it can ask for a password and gets Ctrl-C too.
class PipedProgram {
 public:
  // `words` are the program, which is looked for in $PATH, and its arguments.
  static absl::StatusOr<std::unique_ptr<PipedProgram>> Start(std::vector<std::string> words);
  PipedProgram(const PipedProgram&) = delete;
  PipedProgram& operator=(const PipedProgram&) = delete;
  // Asks the program to stop, unless Wait has seen it end.
  ~PipedProgram();

  // Reads until `out` is full or the output ends, and returns the number of bytes.
  absl::StatusOr<size_t> Read(std::span<char> out, const Deadline& deadline);
  // Fails unless the program exits with status 0.
  absl::Status Wait(const Deadline& deadline);

 private:
  PipedProgram(std::string name, pid_t child, Descriptor output)
      : name_(std::move(name)), child_(child), output_(std::move(output)) {}

  const std::string name_;
  pid_t child_;  // 0 once it has ended.
  const Descriptor output_;
};

}  // namespace evenfs
