#include "server/maintenance/check/check_run.h"

namespace evenfs::server {
namespace {

constexpr int kMaxListedFindings = 1000;
constexpr size_t kRecordsBetweenPolls = 1024;

}  // namespace

absl::Status CheckRun::Scan(
    std::string_view prefix,
    const std::function<absl::Status(std::string_view, std::string_view)>& visit) {
  size_t seen = 0;
  return reader_.Scan(
      prefix, "", [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
        if (++seen % kRecordsBetweenPolls == 0 && cancelled_()) return absl::CancelledError("");
        const absl::Status status = visit(key, value);
        if (!absl::IsDataLoss(status)) RETURN_IF_ERROR(status);
        if (!status.ok()) {
          AddContradiction("record", "record " + absl::BytesToHexString(std::string(key)),
                           Message(status));
        }
        return true;
      });
}

void CheckRun::Add(std::string_view kind, std::string subject, std::string problem,
                   std::string remedy) {
  report_.set_finding_count(report_.finding_count() + 1);
  if (report_.findings_size() == kMaxListedFindings) return;
  pb::Finding& finding = *report_.add_findings();
  finding.set_kind(std::string(kind));
  finding.set_subject(std::move(subject));
  finding.set_problem(std::move(problem));
  finding.set_remedy(std::move(remedy));
}

void CheckRun::AddContradiction(std::string_view kind, std::string subject, std::string problem) {
  report_.set_contradictions(report_.contradictions() + 1);
  Add(kind, std::move(subject), std::move(problem),
      "the metadata is damaged: stop the server, test its disk and memory, and rebuild the "
      "metadata with 'evenfs recover'; if this remains, copy the files to a new volume");
}

void CheckRun::Compare(std::string_view kind, const std::function<std::string()>& subject,
                       std::string_view what, uint64_t recorded, uint64_t actual) {
  if (recorded == actual) return;
  AddContradiction(kind, subject(),
                   fmt::format("records {} {}, and has {}", recorded, what, actual));
}

absl::StatusOr<uint64_t> CheckRun::Count(std::string_view prefix) {
  uint64_t count = 0;
  RETURN_IF_ERROR(Scan(prefix, [&](std::string_view, std::string_view) {
    ++count;
    return absl::OkStatus();
  }));
  return count;
}

}  // namespace evenfs::server
