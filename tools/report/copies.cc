#include "tools/report/copies.h"

#include "common/base/clock.h"
#include "common/base/limits.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

double PercentOf(const pb::Verification& run) {
  return run.sample() == 0 ? 100 : 100.0 * run.sample() / kWholeSample;
}

}  // namespace

Json CopyArray(const pb::GetStatusResponse& status) {
  Json copies = Json::array();
  for (const pb::ReplicationStatus& copy : status.replications()) {
    const pb::Replication& record = copy.replication();
    copies.push_back({{"path", Printable(record.path())},
                      {"source", Printable(record.source_label())},
                      {"source_volume", Printable(record.source_volume())},
                      {"source_path", Printable(record.source_path())},
                      {"current_time", record.current_seconds()},
                      {"behind_seconds", copy.behind_seconds()},
                      {"pending_snapshots", record.pending_snapshots()},
                      {"expect_seconds", record.expect_seconds()},
                      {"overdue", copy.overdue()},
                      {"problem", Printable(record.problem())}});
  }
  return copies;
}

std::vector<std::string> CopyCells(const pb::ReplicationStatus& copy) {
  const pb::Replication& record = copy.replication();
  std::string state = record.expect_seconds() > 0 ? "on time" : "-";
  if (!record.problem().empty()) state = "failing";
  if (copy.overdue()) state = "overdue";
  return {record.path(), record.source_label() + " " + record.source_path(),
          record.current_seconds() == 0 ? "never complete"
                                        : HumanDuration(absl::Seconds(copy.behind_seconds())),
          state};
}

std::string CopiesText(const pb::GetStatusResponse& status) {
  std::vector<std::vector<std::string>> rows = {{"COPY", "OF", "BEHIND", "STATE"}};
  std::string notes;
  for (const pb::ReplicationStatus& copy : status.replications()) {
    rows.push_back(CopyCells(copy));
    const pb::Replication& record = copy.replication();
    if (!record.problem().empty())
      notes += PrintableLine(
          fmt::format("The last run into {} failed: {}", record.path(), record.problem()));
  }
  return rows.size() == 1 ? "" : "\n" + FormatTable("llrl", rows) + notes;
}

Json VerificationArray(const pb::GetStatusResponse& status) {
  Json runs = Json::array();
  for (const pb::Verification& run : status.verifications()) {
    runs.push_back({{"path", Printable(run.path())},
                    {"time", run.seconds()},
                    {"percent", PercentOf(run)},
                    {"checked_bytes", run.bytes()},
                    {"unreadable_chunks", run.unreadable_chunks()},
                    {"damaged_stripes", run.damaged_stripes()}});
  }
  return runs;
}

std::string LastVerificationText(const pb::GetStatusResponse& status, absl::Time now) {
  if (status.verifications().empty()) return Ago(0, now);
  const pb::Verification& run = status.verifications(0);
  std::string text = fmt::format(
      "{}, {}{}", Ago(run.seconds(), now),
      run.sample() == 0 ? "all of " : fmt::format("{:g}% of ", PercentOf(run)), run.path());
  if (run.unreadable_chunks() > 0)
    text += fmt::format("; {} could not be read", CountOf(run.unreadable_chunks(), "chunk"));
  return text;
}

}  // namespace evenfs::tools
