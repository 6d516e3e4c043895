#include "tools/cli/command.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include <iostream>

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::tools {
namespace {

constexpr size_t kHelpColumn = 30;

// An empty argument is mostly a shell variable that was never set.
std::string RefuseEmpty(const std::string& value) { return value.empty() ? "it is empty" : ""; }

CLI::Option* Describe(CLI::Option* option, const std::string& type) {
  return option->type_name(type)->check(RefuseEmpty);
}

ExitCode Fail(ExitCode code, const std::string& message) {
  std::cerr << "evenfs: " << Printable(message) << '\n';
  return code;
}

ExitCode FailUsage(const CLI::App& root, const CLI::ParseError& error) {
  std::string path = root.get_name();
  const CLI::App* app = &root;
  while (!app->get_subcommands().empty()) {
    app = app->get_subcommands().front();
    path += " " + app->get_name();
  }
  std::string reason = error.what();
  const bool is_group = app->get_require_subcommand_min() > 0;
  if (const std::vector<std::string> extra = app->remaining(); !extra.empty()) {
    reason = fmt::format("'{}' is not {} of '{}'", extra[0], is_group ? "a command" : "an argument",
                         path);
  } else if (is_group) {
    reason = "a command is required";
  }
  return Fail(ExitCode::kWrongUsage, fmt::format("{}; see '{} --help'", reason, path));
}

}  // namespace

Command Command::Group(const std::string& name, const std::string& summary) const {
  return {*app_->add_subcommand(name, summary)->require_subcommand(1)->footer(""), *chosen_};
}

Command Command::Verb(const std::string& name, const std::string& summary,
                      const std::string& details) const {
  return {*app_->add_subcommand(name, summary)->require_subcommand(0, 0)->footer(details),
          *chosen_};
}

void Command::Required(const std::string& name, const std::string& type, std::string& value,
                       const std::string& help) const {
  Describe(app_->add_option(name, value, help), type)->required();
}

void Command::Optional(const std::string& name, const std::string& type,
                       std::optional<std::string>& value, const std::string& help) const {
  const auto store = [&value](const std::string& given) { value = given; };
  Describe(app_->add_option_function<std::string>(name, store, help), type);
}

void Command::Repeated(const std::string& name, const std::string& type,
                       std::vector<std::string>& values, const std::string& help) const {
  // Without `each`, CLI11 would read a value in brackets as a list.
  Describe(app_->add_option(name, help), type)
      ->expected(1)
      ->take_all()
      ->each([&values](const std::string& given) { values.push_back(given); });
}

void Command::Several(const std::string& name, const std::string& type,
                      std::vector<std::string>& values, const std::string& help) const {
  Repeated(name, type, values, help);
  app_->get_option(name)->expected(1, -1)->allow_extra_args();
}

void Command::Flag(const std::string& name, bool& value, const std::string& help) const {
  app_->add_flag(name, value, help);
}

void Command::OnRun(Action action) const {
  app_->callback([chosen = chosen_, action = std::move(action)] { *chosen = action; });
}

Program::Program()
    : app_(std::make_unique<CLI::App>(
          "evenfs: a deduplicated, erasure-coded directory to back up into.", "evenfs")) {
  app_->require_subcommand(1);
  app_->set_help_flag("-h,--help", "Show this help");
  app_->set_version_flag("--version", "evenfs " EVENFS_VERSION, "Show the version");
  app_->get_formatter()->column_width(kHelpColumn);
  app_->get_formatter()->label("SUBCOMMAND", "COMMAND");
  app_->get_formatter()->label("Positionals", "Arguments");
  app_->get_formatter()->label("REQUIRED", "(required)");
  app_->group("Commands");
  app_->footer(
      "To start on one machine:\n"
      "  mkdir -p /mnt/backup && evenfs up /mnt/backup\n"
      "  rsync -a /home /mnt/backup/ && evenfs sync /mnt/backup\n\n"
      "Exit status: 0 done; 1 failed; 2 wrong usage; 3 done, but redundancy has been lost.");
}

Program::~Program() = default;

ExitCode Program::Run(int argc, const char* const* argv) {
  absl::StatusOr<ExitCode> outcome = ExitCode::kDone;
  try {
    app_->parse(argc, argv);
  } catch (const CLI::Success& help) {
    app_->exit(help);
  } catch (const CLI::ParseError& error) {
    return FailUsage(*app_, error);
  }
  if (chosen_) outcome = chosen_();
  if (!outcome.ok()) {
    return Fail(
        absl::IsInvalidArgument(outcome.status()) ? ExitCode::kWrongUsage : ExitCode::kFailed,
        Message(outcome.status()));
  }
  return std::cout.flush() ? *outcome : Fail(ExitCode::kFailed, "cannot write the output");
}

}  // namespace evenfs::tools
