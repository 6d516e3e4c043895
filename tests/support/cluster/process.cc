#include "tests/support/cluster/process.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "absl/strings/str_join.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

std::string Contents(const Descriptor& file) {
  return ReadFile(fmt::format("/proc/self/fd/{}", file.get()));
}

}  // namespace

Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  return stream << "exit " << outcome.exit_code << "\n" << outcome.output << outcome.errors;
}

Process::Process(Words command)
    : output_(Must(memfd_create("output", MFD_CLOEXEC))),
      errors_(Must(memfd_create("errors", MFD_CLOEXEC))) {
  std::vector<char*> argv;
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);
  pid_ = Must(fork());
  if (pid_ > 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  dup2(output_.get(), STDOUT_FILENO);
  dup2(errors_.get(), STDERR_FILENO);
  execvp(argv[0], argv.data());
  _exit(127);
}

Process::~Process() {
  if (exit_code_) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void Process::Reap(int options) {
  int status = 0;
  if (exit_code_ || Must(waitpid(pid_, &status, options)) == 0) return;
  exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

bool Process::IsRunning() {
  Reap(WNOHANG);
  return !exit_code_;
}

std::string Process::errors() const { return Contents(errors_); }

std::string Process::AwaitLine(const std::string& text) {
  std::string rest;
  Eventually([&] {
    const bool running = IsRunning();
    const std::string log = errors();
    const size_t start = log.find(text);
    const size_t end = log.find('\n', start);
    if (end == std::string::npos && !running) Must(absl::InternalError("it has ended: " + log));
    if (end == std::string::npos) return false;
    rest = log.substr(start + text.size(), end - start - text.size());
    return true;
  });
  return rest;
}

void Process::Signal(int signal) const {
  if (!exit_code_) Must(kill(pid_, signal));
}

Outcome Process::Wait() {
  Reap(0);
  return {exit_code_.value_or(-1), Contents(output_), errors()};
}

Outcome Process::Stop(int signal) {
  Signal(signal);
  return Wait();
}

Outcome RunCommand(Words command) { return Process(std::move(command)).Wait(); }

std::string MustSucceed(const Outcome& outcome) {
  if (outcome.exit_code != 0) Must(absl::InternalError(testing::PrintToString(outcome)));
  return outcome.output;
}

std::string MustRun(const Words& command) {
  Outcome outcome = RunCommand(command);
  outcome.errors += "from: " + absl::StrJoin(command, " ");
  return MustSucceed(outcome);
}

Words Evenfs(const Words& arguments) {
  const char* other = secure_getenv("EVENFS_TEST_BINARY");
  return Words{other == nullptr ? EVENFS_BINARY : other} + arguments;
}

nlohmann::json JsonOf(const Words& arguments) {
  return nlohmann::json::parse(MustRun(Evenfs(arguments + Words{"--json"})));
}

}  // namespace evenfs::test
