#include "common/base/status.h"

#include <unistd.h>

#include <iostream>

#include "common/process/environment.h"
#include "server/maintenance/health/health_state.h"
#include "server/maintenance/health/overdue.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/status/json.h"
#include "tools/report/status/own.h"
#include "tools/report/status/states.h"
#include "tools/report/status/text.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

// Colours the health state in `text`, if the output is a terminal and NO_COLOR is not set.
std::string Highlighted(std::string text, const pb::Health& health) {
  const size_t at = text.find(" " + health.state() + ": ");
  if (isatty(STDOUT_FILENO) == 0 || !GetEnv("NO_COLOR").empty() || at == std::string::npos)
    return text;
  constexpr std::array kColours = {32, 33, 31};
  return text.replace(
      at + 1, health.state().size(),
      fmt::format("\033[1;{}m{}\033[0m", kColours.at(static_cast<size_t>(SeverityOf(health))),
                  health.state()));
}

// `refusal` is the answer to the request for the whole status.
absl::StatusOr<ExitCode> ShowOwnStatus(const AdminFlags& admin, const absl::Status& refusal) {
  const auto own = admin.Ask(pb::GetOwnStatusRequest(), absl::Seconds(20));
  if (absl::IsUnimplemented(own.status()) || absl::IsPermissionDenied(own.status())) return refusal;
  RETURN_IF_ERROR(own.status());
  std::cout << (admin.json ? OwnStatusJson(*own) : OwnStatusText(*own));
  pb::Health health;
  health.set_state(own->health());
  return server::StateOf(health) == server::HealthState::kHealthy &&
                 std::ranges::none_of(own->backups(), &pb::BackupStatus::overdue)
             ? ExitCode::kDone
             : ExitCode::kDegraded;
}

}  // namespace

void AddStatus(const Command& parent) {
  const Command command = parent.Verb(
      "status", "Show a volume's health, savings, nodes and mounts",
      fmt::format(
          "{}The sizes count what has been committed. Exits with 3 unless the volume is "
          "healthy\nand no backup or copy is overdue. A client's token shows only its own backups.",
          kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  auto all_files = std::make_shared<bool>();
  flags->AddTo(command);
  command.Flag("--files", *all_files,
               "List all the files that cannot be read, and not just the first");
  command.OnRun([flags, all_files]() -> absl::StatusOr<ExitCode> {
    pb::GetStatusRequest request;
    request.set_with_mounts(true);
    request.set_files(*all_files ? pb::GetStatusRequest::ALL_FILES
                                 : pb::GetStatusRequest::FIRST_FILES);
    const absl::StatusOr<pb::GetStatusResponse> answer = flags->GetStatus(request);
    if (absl::IsPermissionDenied(answer.status()) && !*all_files)
      return ShowOwnStatus(*flags, answer.status());
    RETURN_IF_ERROR(answer.status());
    const pb::GetStatusResponse& status = *answer;
    std::cout << (flags->json ? StatusJson(status)
                              : Highlighted(StatusText(status), status.health()));
    const bool is_healthy = server::StateOf(status.health()) == server::HealthState::kHealthy;
    return is_healthy && server::OverduePaths(status).empty() &&
                   server::OverdueCopies(status).empty()
               ? ExitCode::kDone
               : ExitCode::kDegraded;
  });
}

}  // namespace evenfs::tools
