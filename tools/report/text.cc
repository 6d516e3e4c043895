#include "tools/report/text.h"

#include <fmt/format.h>

#include "common/base/units.h"
#include "server/volume_options.h"
#include "tools/cli/table.h"
#include "tools/report/health.h"

namespace evenfs::tools {
namespace {

std::string Share(uint64_t part, uint64_t whole) {
  if (whole == 0) return "";
  return fmt::format("{:.0f}%", 100 * static_cast<double>(part) / static_cast<double>(whole));
}

std::string SpaceText(const pb::GetStatusResponse& status) {
  const pb::Ledger& ledger = status.ledger();
  const auto row = [&](const char* name, uint64_t bytes, const char* meaning) {
    return std::vector<std::string>{name, FormatSize(bytes), Share(bytes, ledger.logical_bytes()),
                                    meaning};
  };
  return FormatTable("lrrl",
                     {row("Logical", ledger.logical_bytes(), "the sizes of all files"),
                      row("Deduplicated", ledger.deduplicated_bytes(), "their distinct chunks"),
                      row("Compressed", ledger.compressed_bytes(), "those chunks as stored"),
                      row("Raw", ledger.data_shard_bytes() + ledger.parity_shard_bytes(),
                          "on the nodes, with parity and deleted data"),
                      {"Available", FormatSize(status.space().available_bytes()), "",
                       "for new data, after compression"}});
}

std::string MountsText(const pb::GetStatusResponse& status) {
  if (status.mounts().empty()) return "";
  std::vector<std::vector<std::string>> rows = {{"MOUNT", "STATE", "UNCOMMITTED", "AGE"}};
  std::string notes;
  for (const pb::MountStatus& mount : status.mounts()) {
    const std::string name = mount.place().host() + ":" + mount.place().mount_point();
    const uint64_t bytes = mount.backlog().cost().data_bytes();
    rows.push_back({name, mount.up() ? "up" : "silent",
                    mount.has_backlog() ? FormatSize(bytes) : "?",
                    bytes == 0 ? "-" : fmt::format("{} s", UncommittedSeconds(mount))});
    if (!mount.up()) {
      notes +=
          Printable(fmt::format("{} was not unmounted, and may have more in its journal; mount "
                                "it again with the state in {}",
                                name, mount.place().state_directory())) +
          "\n";
    } else if (!mount.backlog().problem().empty()) {
      notes += Printable(name + " cannot commit: " + mount.backlog().problem()) + "\n";
    }
  }
  return "\n" + FormatTable("llrr", rows) + notes;
}

}  // namespace

std::string StatusText(const pb::GetStatusResponse& status) {
  const server::VolumeFlags options = server::FormatVolumeOptions(status.volume().options());
  const Health health = Health::Of(status);
  std::vector<std::vector<std::string>> rows = {
      {"Volume", status.volume().id()},
      {"Options", fmt::format("code {}, chunking {}, compression {}, placement {}",
                              options.code.value_or(""), options.chunking.value_or(""),
                              options.compression.value_or(""), options.placement.value_or(""))},
      {"Health", health.state + ": " + health.summary}};
  if (!health.warning.empty()) rows.push_back({"Warning", health.warning});
  if (status.metadata_disk_full()) {
    rows.push_back(
        {"Warning", "the metadata disk is full, so nothing can be added; make room on it"});
  }
  return FormatTable("ll", rows) + "\n" + SpaceText(status) + "\n" + NodesText(status) +
         MountsText(status);
}

std::string NodesText(const pb::GetStatusResponse& status) {
  std::vector<std::vector<std::string>> rows = {
      {"NAME", "STATE", "STORED", "FREE", "DOMAIN", "ADDRESS"}};
  for (const pb::NodeStatus& node : status.nodes()) {
    const pb::NodeDescription& description = node.record().description();
    rows.push_back(
        {description.name(), node.up() ? "up" : "down", FormatSize(node.record().shard_bytes()),
         node.up() ? FormatSize(node.free_bytes()) : "-",
         description.domain().empty() ? "-" : description.domain(), description.address()});
  }
  return FormatTable("llrrll", rows);
}

std::string CheckText(const pb::CheckResponse& report) {
  std::string text;
  const auto& findings = report.findings();
  for (int i = 0; i < findings.size(); ++i) {
    text += Printable(findings[i].subject() + ": " + findings[i].problem()) + "\n";
    // Findings that follow each other with one remedy share it.
    if (i + 1 == findings.size() || findings[i + 1].remedy() != findings[i].remedy()) {
      text += "  Remedy: " + Printable(findings[i].remedy()) + "\n\n";
    }
  }
  std::string verdict =
      report.finding_count() == 0 ? "clean" : fmt::format("{} found", report.finding_count());
  if (std::cmp_greater(report.finding_count(), findings.size())) {
    verdict += fmt::format(", of which the first {} are listed", findings.size());
  }
  return text + fmt::format("Checked {} inodes, {} chunks, {} stripes and {} shards: {}.\n",
                            report.inodes(), report.chunks(), report.stripes(), report.shards(),
                            verdict);
}

}  // namespace evenfs::tools
