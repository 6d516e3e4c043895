#include "tools/cli/config_file.h"

#include <algorithm>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "common/base/status.h"
#include "common/crypto/secret_file.h"
#include "common/text/text.h"

namespace evenfs::tools {
namespace {

std::optional<std::string> FindConfigFlag(std::span<const std::string> given) {
  constexpr std::string_view kJoined = "--config=";
  for (size_t i = 0; i < given.size(); ++i) {
    if (given[i].starts_with(kJoined)) return given[i].substr(kJoined.size());
    if (given[i] == "--config" && i + 1 < given.size()) return given[i + 1];
  }
  return std::nullopt;
}

std::string SettingName(const std::string& text) {
  std::string name = Normalize(text);
  std::ranges::replace(name, '_', '-');
  return name.erase(0, name.find_first_not_of('-'));
}

// Stands for a space that is not ASCII. It counts as white space, and can still be told from any.
constexpr char kOddSpace = '\v';

std::string MarkOddSpaces(std::string_view text) {
  std::string marked;
  while (!text.empty()) {
    // A file that was saved as Latin-1 has a no-break space as one byte.
    const bool latin = text[0] == '\xa0' && (marked.empty() || absl::ascii_isascii(marked.back()));
    const size_t length = SpaceLength(text);
    marked += length > 1 || latin ? kOddSpace : text[0];
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return marked;
}

// A value that only looks like the one that was meant would name another file or directory.
absl::Status CheckPlain(const std::string& name, const std::string& value) {
  if (value.find(kOddSpace) != std::string::npos) {
    return Error(
        Code::kInvalidArgument,
        "the value of '{}' has a no-break or invisible space in it; type it again, or give "
        "it on the command line if that is meant",
        name);
  }
  for (const char* quote : {"\u201c", "\u201d", "\u201e", "\u2018", "\u2019", "\u00ab"}) {
    if (value.starts_with(quote))
      return Error(Code::kInvalidArgument, "'{}' has typographic quotes; use \" or none", name);
  }
  return absl::OkStatus();
}

// Returns the value without its quotes and without any comment. A comment's # follows white space.
std::string SettingValue(const std::string& text) {
  const std::string value(absl::StripAsciiWhitespace(text));
  const bool opens = value.starts_with('"') || value.starts_with('\'');
  const size_t closing = opens ? value.find(value[0], 1) : std::string::npos;
  const size_t free = closing == std::string::npos ? 0 : closing;
  const size_t comment =
      std::min({value.find(" #", free), value.find("\t#", free), value.find("\v#", free)});
  std::string bare(
      absl::StripAsciiWhitespace(value.substr(0, value.starts_with('#') ? 0 : comment)));
  return opens && bare.size() == closing + 1 ? bare.substr(1, closing - 1) : bare;
}

bool IsGiven(const Outline::Argument& flag, std::span<const std::string> given) {
  return std::ranges::any_of(flag.names,
                             [&](const std::string& name) { return HasFlag(given, name); });
}

absl::StatusOr<const Outline::Argument*> FindSetting(const Outline& verb, const std::string& name) {
  std::vector<std::string> known;
  for (const Outline::Argument& argument : verb.arguments) {
    const std::string own = SettingName(argument.names.back());
    if (own == "config" || own == "help") continue;
    if (own == name) return &argument;
    known.push_back(own);
  }
  return Error(Code::kInvalidArgument, "'{}' is not a setting of '{}'{}", name.substr(0, 64),
               verb.path, Suggestion(name, known));
}

absl::Status ApplySetting(const Outline& verb, const Setting& setting,
                          std::span<const std::string> given, Configured& configured) {
  const std::string& name = setting.name;
  const std::string value = setting.value.value_or("");
  ASSIGN_OR_RETURN(const Outline::Argument* argument, FindSetting(verb, name));
  const std::string& flag = argument->names.back();
  if (argument->takes_value && (value.empty() || value.find('\0') != std::string::npos))
    return Error(Code::kInvalidArgument, "'{0}' needs a value; write {0} = VALUE", name);
  RETURN_IF_ERROR(CheckPlain(name, value));
  if (!argument->is_flag()) {
    if (argument->is_list) configured.lists[flag].push_back(value);
    if (argument->is_list || configured.positionals.emplace(flag, value).second)
      return absl::OkStatus();
    return Error(Code::kInvalidArgument, "'{}' is set twice", name);
  }
  if (IsGiven(*argument, given)) return absl::OkStatus();
  const std::string answer = Normalize(value);
  if (argument->takes_value) {
    configured.flags.push_back(flag + (flag.size() == 2 ? "" : "=") + value);
  } else if (!setting.value || answer == "yes" || answer == "true") {
    configured.flags.push_back(flag);
  } else if (answer != "no" && answer != "false") {
    return Error(Code::kInvalidArgument, "'{}' is yes or no", name);
  }
  return absl::OkStatus();
}

}  // namespace

bool HasFlag(std::span<const std::string> given, const std::string& name) {
  return std::ranges::any_of(given, [&](const std::string& word) {
    return word == name || word.starts_with(name.size() == 2 ? name : name + "=");
  });
}

absl::StatusOr<std::vector<Setting>> ReadSettings(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string text, ReadSecretFile(path));
  std::vector<Setting> settings;
  for (const absl::string_view raw : absl::StrSplit(text, absl::ByAnyChar("\r\n"))) {
    const std::string line(absl::StripAsciiWhitespace(MarkOddSpaces({raw.data(), raw.size()})));
    if (line.empty() || line.starts_with('#')) continue;
    const size_t equals = line.find('=');
    settings.push_back({SettingName(line.substr(0, equals))});
    if (equals != std::string::npos) settings.back().value = SettingValue(line.substr(equals + 1));
  }
  return settings;
}

absl::StatusOr<std::string> FormatSetting(const std::string& name, const std::string& value) {
  for (const std::string quote : {"", "\"", "'"}) {
    const std::string written = fmt::format("{0}{1}{0}", quote, value);
    if (value.find_first_of("\r\n") == std::string::npos && CheckPlain(name, value).ok() &&
        SettingValue(MarkOddSpaces(written)) == value) {
      return fmt::format("{} = {}\n", name, written);
    }
  }
  return Error(Code::kInvalidArgument, "'{}' cannot be written in a configuration file", value);
}

absl::StatusOr<Configured> ReadConfigFile(const Outline& verb, std::span<const std::string> given) {
  Configured configured;
  given = given.first(std::ranges::find(given, "--") - given.begin());
  const std::optional<std::string> path = FindConfigFlag(given);
  if (!path || !verb.commands.empty()) return configured;
  ASSIGN_OR_RETURN(const std::vector<Setting> settings, ReadSettings(*path));
  for (const Setting& setting : settings)
    RETURN_IF_ERROR(Annotate(ApplySetting(verb, setting, given, configured), *path));
  return configured;
}

}  // namespace evenfs::tools
