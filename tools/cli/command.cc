#include "tools/cli/command.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include <iostream>

#include "common/base/status.h"
#include "common/text/text.h"
#include "common/version/program.h"
#include "tools/cli/config_file.h"

namespace evenfs::tools {
namespace {

constexpr size_t kHelpColumn = 30;

// An empty argument usually comes from a shell variable that was never set.
std::string RejectEmpty(const std::string& value) { return value.empty() ? "it is empty" : ""; }

// CLI11 would read a word in brackets as a list, and split it. So such a word is given a last
// character that no argument can have, and loses it again once it has been taken as one value.
constexpr char kWholeWordMark = '\0';

std::string MarkAsWhole(const std::string& word) {
  return word.starts_with('[') && word.ends_with(']') ? word + kWholeWordMark : word;
}

std::string Unmark(std::string word) {
  if (word.ends_with(kWholeWordMark)) word.pop_back();
  return word;
}

CLI::Option* Typed(CLI::Option* option, const std::string& type) {
  return option->type_name(type)->transform(Unmark)->check(RejectEmpty);
}

ExitCode Fail(ExitCode code, const std::string& message) {
  std::cerr << "evenfs: " << Printable(message) << '\n';
  return code;
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the commands are nested.
Outline OutlineOf(const CLI::App& app, const std::string& path) {
  Outline outline{.name = app.get_name(),
                  .path = path,
                  .summary = app.get_description(),
                  .details = app.get_footer()};
  for (const CLI::Option* option : app.get_options()) {
    Outline::Argument& argument = outline.arguments.emplace_back();
    for (const std::string& name : option->get_snames()) argument.names.push_back("-" + name);
    for (const std::string& name : option->get_lnames()) argument.names.push_back("--" + name);
    if (argument.names.empty()) argument.names.push_back(option->get_name(/*positional=*/true));
    argument.takes_value = option->get_items_expected_max() > 0;
    if (argument.takes_value) argument.type = option->get_type_name();
    argument.help = option->get_description();
    argument.is_required = option->get_required();
    argument.is_list = option->get_items_expected_max() > 1;
  }
  for (const CLI::App* command : app.get_subcommands({})) {
    if (!command->get_group().empty())
      outline.commands.push_back(OutlineOf(*command, path + " " + command->get_name()));
  }
  return outline;
}

ExitCode FailUsage(const CLI::App& root, const Outline& outline, const CLI::ParseError& error) {
  std::vector<std::string> names;
  const CLI::App* app = &root;
  while (!app->get_subcommands().empty()) {
    app = app->get_subcommands().front();
    names.push_back(app->get_name());
  }
  std::span<const std::string> rest = names;
  const Outline& command = outline.Follow(rest);
  std::string reason = error.what();
  std::string suggestion;
  const bool is_group = app->get_require_subcommand_min() > 0;
  if (const std::vector<std::string> extra = app->remaining(); !extra.empty()) {
    reason = fmt::format("'{}' is not {} of '{}'", Unmark(extra[0]),
                         is_group ? "a command" : "an argument", command.path);
    suggestion = Suggestion(extra[0], command.Choices());
  } else if (is_group) {
    reason = "a command is required";
  }
  reason += suggestion.empty() ? "; see" : suggestion + " See";
  return Fail(ExitCode::kWrongUsage, fmt::format("{} '{} --help'", reason, command.path));
}

// Turns `help VERB` into `VERB --help`.
absl::Status ExpandHelp(const Outline& outline, std::vector<std::string>& words) {
  if (words.empty() || words[0] != "help") return absl::OkStatus();
  words.erase(words.begin());
  std::span<const std::string> rest = words;
  const Outline& command = outline.Follow(rest);
  if (!rest.empty() && !rest[0].starts_with('-') && !command.commands.empty()) {
    const std::string suggestion = Suggestion(rest[0], command.Choices());
    return Error(Code::kInvalidArgument, "'{}' is not a command of '{}'{} '{} --help'", rest[0],
                 command.path, suggestion.empty() ? "; see" : suggestion + " See", command.path);
  }
  words.resize(words.size() - rest.size());
  words.emplace_back("--help");
  return absl::OkStatus();
}

}  // namespace

Command Command::Section(const std::string& title) const {
  Command section = *this;
  section.section_ = title;
  return section;
}

Command Command::Group(const std::string& name, const std::string& summary) const {
  return {*app_->add_subcommand(name, summary)->group(section_)->require_subcommand(1)->footer(""),
          *chosen_};
}

Command Command::Verb(const std::string& name, const std::string& summary,
                      const std::string& details) const {
  CLI::App& verb = *app_->add_subcommand(name, summary)
                        ->group(section_)
                        ->require_subcommand(0, 0)
                        ->footer(details);
  Typed(
      verb.add_option("--config")->description("Holds any of these, each as a line: name = value"),
      "FILE")
      ->expected(1);
  return {verb, *chosen_};
}

Command Command::HiddenVerb(const std::string& name, const std::string& summary) const {
  const Command verb = Verb(name, summary, "");
  verb.app_->group("");
  return verb;
}

Outline Command::Describe() const { return OutlineOf(*app_, app_->get_name()); }

void Command::Required(const std::string& name, const std::string& type, std::string& value,
                       const std::string& help) const {
  Typed(app_->add_option(name, value, help), type)->required();
}

void Command::Optional(const std::string& name, const std::string& type,
                       std::optional<std::string>& value, const std::string& help) const {
  const auto store = [&value](const std::string& given) { value = given; };
  Typed(app_->add_option_function<std::string>(name, store, help), type);
}

void Command::Repeated(const std::string& name, const std::string& type,
                       std::vector<std::string>& values, const std::string& help) const {
  Typed(app_->add_option(name, help), type)
      ->expected(1)
      ->take_all()
      ->each([&values](const std::string& given) { values.push_back(given); });
}

void Command::Several(const std::string& name, const std::string& type,
                      std::vector<std::string>& values, const std::string& help) const {
  Repeated(name, type, values, help);
  app_->get_option(name)->expected(1, -1)->allow_extra_args();
}

void Command::Rest(const std::string& name, std::vector<std::string>& values,
                   const std::string& help) const {
  app_->add_option(name, help)
      ->type_name("")
      ->expected(1, -1)
      ->allow_extra_args()
      ->take_all()
      ->each([&values](const std::string& given) { values.push_back(Unmark(given)); });
}

void Command::Flag(const std::string& name, bool& value, const std::string& help) const {
  app_->add_flag(name, value, help);
}

void Command::OnRun(Action action) const {
  app_->callback([chosen = chosen_, action = std::move(action)] { *chosen = action; });
}

Program::Program(Defaults defaults)
    : defaults_(std::move(defaults)),
      app_(std::make_unique<CLI::App>(
          "evenfs: a deduplicated, erasure-coded directory to back up into.", "evenfs")) {
  app_->require_subcommand(1);
  app_->set_help_flag("-h,--help", "Show this help");
  app_->set_version_flag("--version", "evenfs " + ThisProgram().version(), "Show the version");
  app_->get_formatter()->column_width(kHelpColumn);
  app_->get_formatter()->label("SUBCOMMAND", "COMMAND");
  app_->get_formatter()->label("Positionals", "Arguments");
  app_->get_formatter()->label("REQUIRED", "(required)");
  app_->footer(
      "'evenfs help COMMAND' explains a command. To start on one machine:\n"
      "  mkdir -p /mnt/backup && evenfs up /mnt/backup\n"
      "  evenfs backup /home /mnt/backup\n\n"
      "Exit status: 0 done; 1 failed; 2 wrong usage; 3 done, but something needs attention, such "
      "as\n"
      "lost redundancy or files that could not be read.");
}

Program::~Program() = default;

absl::Status Program::Configure(const Outline& outline, std::vector<std::string>& words) {
  std::span<const std::string> given = words;
  const Outline& verb = outline.Follow(given);
  ASSIGN_OR_RETURN(const Configured configured, ReadConfigFile(verb, given));
  const auto after_verb = words.end() - std::ssize(given);
  CLI::App* app = app_.get();
  for (const std::string& name : std::span(words.begin(), after_verb))
    app = app->get_subcommand(name);
  for (const auto& [name, value] : configured.positionals)
    app->get_option(name)->required(false)->default_str(value)->force_callback();
  for (const auto& [name, values] : configured.lists)
    lists_.emplace_back(app->get_option(name), values);
  ASSIGN_OR_RETURN(std::vector<std::string> flags, defaults_(verb, given));
  flags.insert(flags.end(), configured.flags.begin(), configured.flags.end());
  words.insert(after_verb, flags.begin(), flags.end());
  return absl::OkStatus();
}

ExitCode Program::Run(int argc, const char* const* argv) {
  const Outline outline = root().Describe();
  std::vector<std::string> words(argv + std::min(argc, 1), argv + argc);
  absl::Status status = ExpandHelp(outline, words);
  if (status.ok()) status = Configure(outline, words);
  if (!status.ok()) return Fail(ExitCode::kWrongUsage, Message(status));
  absl::StatusOr<ExitCode> outcome = ExitCode::kDone;
  std::ranges::transform(words, words.begin(), MarkAsWhole);
  try {
    app_->parse(std::vector(words.rbegin(), words.rend()));
    for (auto& [option, values] : lists_) {
      if (option->count() > 0) continue;
      for (const std::string& value : values) option->add_result(MarkAsWhole(value));
      option->run_callback();
    }
  } catch (const CLI::Success& help) {
    app_->exit(help);
  } catch (const CLI::ParseError& error) {
    return FailUsage(*app_, outline, error);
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
