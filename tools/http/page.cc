#include "tools/http/page.h"

#include <fmt/format.h>

#include "common/base/units.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "server/maintenance/job_name.h"
#include "server/nodes/space.h"
#include "tools/cli/progress_bar.h"
#include "tools/cli/table.h"
#include "tools/http/html.h"
#include "tools/report/copies.h"
#include "tools/report/policies.h"
#include "tools/report/status/states.h"

namespace evenfs::tools {
namespace {

// Each of these helpers escapes plain text, and returns markup.
std::string Paragraph(std::string_view text) {
  return text.empty() ? "" : fmt::format("<p>{}</p>", Escaped(text));
}
std::string Cell(std::string_view text, std::string_view style = "short") {
  return fmt::format("<td class='{}'>{}</td>", style, Escaped(text));
}
std::string HeadRow(std::initializer_list<std::string_view> names) {
  return fmt::format("<tr><th>{}</th></tr>", fmt::join(names, "</th><th>"));
}
std::string BarCell(uint64_t part, uint64_t whole) {
  return fmt::format(
      "<td><div class='bar' title='{}'><div style='width: {:.1f}%'></div></div></td>",
      FormatShare(part, whole),
      100 * static_cast<double>(part) / static_cast<double>(std::max(whole, uint64_t{1})));
}

std::string Card(std::string_view title, const std::string& markup, std::string_view style = "") {
  return fmt::format("<section class='{}'><h2>{}</h2>{}</section>\n", style, title, markup);
}

std::string HealthHeader(const pb::GetStatusResponse& status, absl::Time now) {
  const pb::Health& health = status.health();
  std::string notes =
      Paragraph("Last write: " + Ago(status.counters().written_seconds(), now) + ".");
  if (!health.remedy().empty()) notes += Paragraph("What to do: " + health.remedy() + ".");
  for (const std::string& warning : WarningsOf(status))
    notes += Paragraph("Warning: " + warning + ".");
  for (const pb::MountStatus& mount : status.mounts()) {
    if (!mount.backlog().problem().empty())
      notes += Paragraph(fmt::format("{}:{} cannot commit: {}.", mount.place().host(),
                                     mount.place().mount_point(), mount.backlog().problem()));
  }
  constexpr std::array kStyles = {"good", "warn", "bad"};
  return fmt::format("<header class='{}'><h1>{}</h1>{}</header>\n",
                     kStyles.at(static_cast<size_t>(SeverityOf(health))),
                     Escaped(HealthSentence(health)), notes);
}

std::string SavingsCard(const pb::GetStatusResponse& status) {
  const pb::VolumeCounters& counters = status.counters();
  const uint64_t raw = server::RawBytes(counters);
  std::string rows;
  for (const auto& [name, bytes] :
       {std::pair("Logical", counters.logical_bytes()),
        std::pair("Deduplicated", counters.deduplicated_bytes()),
        std::pair("Compressed", counters.compressed_bytes()), std::pair("Raw, with parity", raw)}) {
    rows += "<tr>" + Cell(name) + BarCell(bytes, std::max(raw, counters.logical_bytes())) +
            Cell(FormatSize(bytes)) + Cell(FormatShare(bytes, counters.logical_bytes())) + "</tr>";
  }
  const std::string deltas =
      counters.delta_chunk_bytes() == 0
          ? ""
          : Paragraph(fmt::format("Deltas save about {}: {}.", FormatSize(DeltaSavings(counters)),
                                  DescribeDeltas(counters)));
  return Card("Savings", "<table>" + rows + "</table>" + deltas +
                             Paragraph(FormatSize(status.space().available_bytes()) +
                                       " is available for new data, after compression."));
}

std::string ThroughputCard(const std::deque<Throughput::Sample>& samples) {
  const absl::Time now = MonotonicNow();
  const absl::Duration span = std::max(
      samples.empty() ? absl::ZeroDuration() : now - samples.front().time, absl::Minutes(1));
  double peak = 0;
  for (const Throughput::Sample& each : samples) peak = std::max({peak, each.written, each.read});
  const auto line = [&](const char* style, double Throughput::Sample::* rate) {
    std::string points;
    for (const Throughput::Sample& each : samples)
      points +=
          fmt::format("{:.1f},{:.1f} ", 1000 - (1000 * absl::FDivDuration(now - each.time, span)),
                      100 - (100 * each.*rate / std::max(peak, 1.0)));
    return fmt::format("<polyline class='{}' points='{}'/>", style, points);
  };
  return Card(
      "Throughput",
      fmt::format("<svg viewBox='0 0 1000 100' preserveAspectRatio='none' role='img' "
                  "aria-label='Throughput over time'>{}{}</svg><p><b class='written'>Written"
                  "</b> to the nodes and <b class='read'>read</b> in the last {}, at up to "
                  "{}/s.</p>",
                  line("read", &Throughput::Sample::read),
                  line("written", &Throughput::Sample::written), HumanDuration(span),
                  FormatSize(static_cast<uint64_t>(peak))));
}

std::string NodesCard(const pb::GetStatusResponse& status) {
  std::string rows = HeadRow({"Name", "State", "Fill", "Stored", "Speed"});
  for (const pb::NodeStatus& node : status.nodes()) {
    const uint64_t stored = node.record().shard_bytes();
    const std::string_view state = server::IsActive(node) ? "up" : RoleOf(node.record());
    rows += "<tr>" + Cell(node.record().description().name(), "") +
            (node.up() ? Cell(state, "short good") + BarCell(stored, stored + node.free_bytes())
                       : Cell(ConditionOf(node), "short bad") + Cell("")) +
            Cell(FormatSize(stored)) + Cell(node.speed() == 0 ? "-" : FormatRate(node.speed())) +
            "</tr>\n";
  }
  return Card("Nodes", "<table>" + rows + "</table>", "wide");
}

std::string MaintenanceCard(const pb::GetStatusResponse& status, absl::Time now) {
  std::string rows;
  for (const pb::JobProgress& job : status.jobs()) {
    rows += "<tr>" + Cell(server::JobName(job.order()), "") +
            BarCell(job.done_bytes(), job.total_bytes()) +
            Cell(FormatProgress(job.done_bytes(), job.total_bytes(),
                                absl::Milliseconds(job.elapsed_ms())),
                 "") +
            "</tr>";
  }
  return Card("Maintenance",
              (rows.empty() ? Paragraph("Nothing is running.") : "<table>" + rows + "</table>") +
                  Paragraph("Last scrub: " + Ago(status.counters().scrubbed_seconds(), now) +
                            ". Last verify: " + LastVerificationText(status, now) + "."));
}

std::string BackupsCard(const pb::GetStatusResponse& status, absl::Time now) {
  if (status.backups().empty()) return "";
  std::string rows = HeadRow({"Directory", "Last backup", "Size", "Added", "State"});
  for (const pb::BackupStatus& backup : status.backups()) {
    const std::vector<std::string> cells = BackupCells(backup, now);
    rows += "<tr>" + Cell(cells[0], "") + Cell(cells[1]) + Cell(cells[2]) + Cell(cells[3]) +
            Cell(cells[4], backup.overdue() ? "short bad" : "short") + "</tr>\n";
  }
  return Card("Backups", "<table>" + rows + "</table>", "wide");
}

std::string CopiesCard(const pb::GetStatusResponse& status) {
  if (status.replications().empty()) return "";
  std::string rows = HeadRow({"Directory", "Copy of", "Behind", "State"});
  for (const pb::ReplicationStatus& copy : status.replications()) {
    const std::vector<std::string> cells = CopyCells(copy);
    const bool is_bad = copy.overdue() || !copy.replication().problem().empty();
    rows += "<tr>" + Cell(cells[0], "") + Cell(cells[1], "") + Cell(cells[2]) +
            Cell(cells[3], is_bad ? "short bad" : "short") + "</tr>\n";
  }
  return Card("Copies", "<table>" + rows + "</table>", "wide");
}

std::string SnapshotsCard(const server::Overview& overview, absl::Time now) {
  constexpr size_t kShown = 12;
  const size_t count = overview.snapshots->all().size();
  if (count == 0) return Card("Snapshots", Paragraph("There are none."));
  std::string rows = HeadRow({"Name", "Taken", "Size", ""});
  for (size_t i = count; i-- > SaturatingMinus(count, kShown);) {
    const pb::Snapshot& each = *overview.snapshots->all()[i];
    rows += "<tr>" + Cell(each.name(), "") + Cell(Ago(each.seconds(), now)) +
            Cell(FormatSize(each.logical_bytes())) +
            Cell(each.locked_until_seconds() > absl::ToUnixSeconds(now) ? "locked" : "") +
            "</tr>\n";
  }
  return Card("Snapshots",
              "<table>" + rows + "</table>" +
                  Paragraph(count > kShown ? fmt::format("And {} older.", count - kShown) : ""));
}

}  // namespace

std::string StatusPage(const server::Overview& overview,
                       const std::deque<Throughput::Sample>& throughput, absl::Time now) {
  const pb::GetStatusResponse& status = overview.status;
  return Document("evenfs: " + status.health().state(),
                  HealthHeader(status, now) + BackupsCard(status, now) + CopiesCard(status) +
                      SavingsCard(status) + ThroughputCard(throughput) + NodesCard(status) +
                      MaintenanceCard(status, now) + SnapshotsCard(overview, now));
}

std::string NoticePage(const std::string& sentence, bool is_healthy) {
  return Document("evenfs", fmt::format("<header class='{}'><h1>{}</h1>{}</header>",
                                        is_healthy ? "good" : "bad", Escaped(sentence),
                                        Paragraph("The leading server's page shows the volume.")));
}

}  // namespace evenfs::tools
