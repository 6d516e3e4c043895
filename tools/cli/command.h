// Declares and parses the command line. Only command.cc includes CLI11, which is slow to compile.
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
class Option;
}  // namespace CLI

namespace evenfs::tools {

enum class ExitCode : uint8_t { kDone = 0, kFailed = 1, kWrongUsage = 2, kDegraded = 3 };

// Does the work of a verb. An InvalidArgument error makes the program exit with kWrongUsage.
using Action = std::function<absl::StatusOr<ExitCode>()>;

// A handle for declaring a verb and its arguments, or a group of verbs. The variables that receive
// the arguments must live as long as the verb's action.
class Command {
 public:
  Command(CLI::App& app, Action& chosen) : app_(&app), chosen_(&chosen) {}

  // Returns a handle whose verbs and groups the help lists under `title`.
  Command Section(const std::string& title) const;
  Command Group(const std::string& name, const std::string& summary) const;
  // Adds a verb. `details` is printed at the end of its --help.
  Command Verb(const std::string& name, const std::string& summary,
               const std::string& details) const;

  // Adds a verb that no help lists, for use by the packaging.
  Command HiddenVerb(const std::string& name, const std::string& summary) const;
  Outline Describe() const;

  // These declare arguments. A `name` without dashes declares a positional argument.
  void Required(const std::string& name, const std::string& type, std::string& value,
                const std::string& help) const;
  void Optional(const std::string& name, const std::string& type, std::optional<std::string>& value,
                const std::string& help) const;
  void Repeated(const std::string& name, const std::string& type, std::vector<std::string>& values,
                const std::string& help) const;
  // Like Repeated, but one flag may be followed by several values. A verb with positional arguments
  // must not use it.
  void Several(const std::string& name, const std::string& type, std::vector<std::string>& values,
               const std::string& help) const;
  // Declares a positional argument that takes all the words that are left, which may be empty ones.
  void Rest(const std::string& name, std::vector<std::string>& values,
            const std::string& help) const;
  void Flag(const std::string& name, bool& value, const std::string& help) const;

  void OnRun(Action action) const;

 private:
  CLI::App* app_;
  Action* chosen_;
  std::string section_ = "Commands";
};

class Program {
 public:
  // Returns the flags to add to a verb, given the words that follow it.
  using Defaults = std::function<absl::StatusOr<std::vector<std::string>>(
      const Outline& verb, std::span<const std::string> given)>;

  explicit Program(Defaults defaults);
  ~Program();

  Command root() { return {*app_, chosen_}; }

  // Runs the verb that the arguments select. If that fails, prints the reason to standard error.
  ExitCode Run(int argc, const char* const* argv);

 private:
  // Applies the verb's --config file: adds its flags to `words`, and sets its positional arguments
  // as defaults.
  absl::Status Configure(const Outline& outline, std::vector<std::string>& words);

  const Defaults defaults_;
  std::unique_ptr<CLI::App> app_;
  Action chosen_;
  // The values of the --config file for positional arguments that take several.
  std::vector<std::pair<CLI::Option*, std::vector<std::string>>> lists_;
};

}  // namespace evenfs::tools
