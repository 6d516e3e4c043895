#include "tools/cli/man_page.h"

#include <fmt/format.h>

#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "common/version/program.h"

namespace evenfs::tools {
namespace {

std::string Roff(const std::string& text) {
  return absl::StrReplaceAll(text, {{"\\", "\\e"}, {"-", "\\-"}, {"'", "\\(aq"}});
}

// An indented line starts a new line of output. Other lines are filled into paragraphs.
std::string RoffLines(const std::string& text) {
  std::string roff;
  for (const absl::string_view each : absl::StrSplit(text, '\n')) {
    const std::string line(each);
    roff +=
        line.empty() ? ".PP\n" : (line.starts_with(' ') ? ".br\n\\&" : "\\&") + Roff(line) + "\n";
  }
  return roff;
}

}  // namespace

std::string ManPageName(const Outline& command) {
  return absl::StrReplaceAll(command.path, {{" ", "-"}});
}

std::string ManPage(const Outline& command) {
  const std::string name = ManPageName(command);
  std::string usage = command.commands.empty() ? "[OPTIONS]" : "COMMAND";
  std::string arguments;
  for (const Outline::Argument& each : command.arguments) {
    const std::string names = absl::StrJoin(each.names, ", ");
    if (each.is_required || !each.is_flag()) {
      const std::string typed = each.type.empty() ? names : names + " " + each.type;
      usage += each.is_required ? " " + typed : " [" + typed + "]";
    }
    arguments += fmt::format(".TP\n\\fB{}\\fR \\fI{}\\fR\n{}", Roff(names), Roff(each.type),
                             RoffLines(each.help));
  }
  std::string page = fmt::format(
      ".TH {0} 1 \"\" \"evenfs {1}\"\n.ad l\n.SH NAME\n{0} \\- {2}\n.SH SYNOPSIS\n.B {3}\n{4}",
      name, ThisProgram().version(), Roff(command.summary), command.path, RoffLines(usage));
  if (!command.details.empty()) page += ".SH DESCRIPTION\n" + RoffLines(command.details);
  if (!command.commands.empty()) page += ".SH COMMANDS\n";
  for (const Outline& each : command.commands)
    page += fmt::format(".TP\n.BR {} (1)\n{}", ManPageName(each), RoffLines(each.summary));
  return page + ".SH OPTIONS\n" + arguments +
         ".SH SEE ALSO\nThe manual in /usr/share/doc/evenfs.\n";
}

}  // namespace evenfs::tools
