// The command line. Only this file's implementation sees CLI11, which is slow to compile.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/cli/outline.h"

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
}

namespace evenfs::tools {

enum class ExitCode : uint8_t { kDone = 0, kFailed = 1, kWrongUsage = 2, kDegraded = 3 };

// A verb's work. InvalidArgument counts as wrong usage.
using Action = std::function<absl::StatusOr<ExitCode>()>;

// A verb, or a group of verbs, while its arguments are being declared. What they are stored in
// must live as long as the action.
class Command {
 public:
  Command(CLI::App& app, Action& chosen) : app_(&app), chosen_(&chosen) {}

  Command Group(const std::string& name, const std::string& summary) const;
  // `details` ends its --help.
  Command Verb(const std::string& name, const std::string& summary,
               const std::string& details) const;

  // A verb for the packaging's use, which no help lists.
  Command HiddenVerb(const std::string& name, const std::string& summary) const;
  Outline Describe() const;

  // A name without dashes is a positional argument.
  void Required(const std::string& name, const std::string& type, std::string& value,
                const std::string& help) const;
  void Optional(const std::string& name, const std::string& type, std::optional<std::string>& value,
                const std::string& help) const;
  void Repeated(const std::string& name, const std::string& type, std::vector<std::string>& values,
                const std::string& help) const;
  // The same, but one flag may be followed by several values. Not for verbs with positionals.
  void Several(const std::string& name, const std::string& type, std::vector<std::string>& values,
               const std::string& help) const;
  void Flag(const std::string& name, bool& value, const std::string& help) const;

  void OnRun(Action action) const;

 private:
  CLI::App* app_;
  Action* chosen_;
};

class Program {
 public:
  Program();
  ~Program();

  Command root() { return {*app_, chosen_}; }

  // Runs the verb that the arguments choose, and prints why if that fails.
  ExitCode Run(int argc, const char* const* argv);

 private:
  // Adds what the verb's --config says.
  absl::Status Configure(const Outline& outline, std::vector<std::string>& words);

  std::unique_ptr<CLI::App> app_;
  Action chosen_;
};

}  // namespace evenfs::tools
