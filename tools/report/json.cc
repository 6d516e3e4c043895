#include "tools/report/json.h"

#include <nlohmann/json.hpp>

#include "common/base/units.h"
#include "server/volume_options.h"
#include "tools/report/health.h"

namespace evenfs::tools {
namespace {

using Json = nlohmann::ordered_json;

// A path may be any bytes, and JSON cannot hold those.
std::string Dump(const Json& json) {
  return json.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + "\n";
}

Json NodeArray(const pb::GetStatusResponse& status) {
  Json nodes = Json::array();
  for (const pb::NodeStatus& node : status.nodes()) {
    const pb::NodeDescription& description = node.record().description();
    nodes.push_back({{"name", description.name()},
                     {"state", node.up() ? "up" : "down"},
                     {"address", description.address()},
                     {"host", description.host()},
                     {"directory", description.directory()},
                     {"domain", description.domain()},
                     {"bandwidth_bytes_per_second", description.bandwidth_bytes_per_second()},
                     {"stored_bytes", node.record().shard_bytes()},
                     {"free_bytes", node.free_bytes()},
                     {"silent_seconds", node.silent_seconds()}});
  }
  return nodes;
}

Json MountArray(const pb::GetStatusResponse& status) {
  Json mounts = Json::array();
  for (const pb::MountStatus& mount : status.mounts()) {
    mounts.push_back({{"id", mount.id()},
                      {"state", mount.up() ? "up" : "silent"},
                      {"host", mount.place().host()},
                      {"mount_point", mount.place().mount_point()},
                      {"state_directory", mount.place().state_directory()},
                      {"uncommitted_bytes", mount.backlog().cost().data_bytes()},
                      {"uncommitted_seconds", UncommittedSeconds(mount)},
                      {"problem", mount.backlog().problem()}});
  }
  return mounts;
}

}  // namespace

std::string StatusJson(const pb::GetStatusResponse& status) {
  const server::VolumeFlags options = server::FormatVolumeOptions(status.volume().options());
  const Health health = Health::Of(status);
  const pb::Ledger& ledger = status.ledger();
  return Dump({{"volume", status.volume().id()},
               {"code", options.code.value_or("")},
               {"chunking", options.chunking.value_or("")},
               {"compression", options.compression.value_or("")},
               {"placement", options.placement.value_or("")},
               {"health", health.state},
               {"summary", health.summary},
               {"warning", health.warning},
               {"nodes_down", health.nodes_down},
               {"nodes_to_spare", health.nodes_to_spare},
               {"inodes", ledger.inodes()},
               {"logical_bytes", ledger.logical_bytes()},
               {"deduplicated_bytes", ledger.deduplicated_bytes()},
               {"compressed_bytes", ledger.compressed_bytes()},
               {"raw_bytes", ledger.data_shard_bytes() + ledger.parity_shard_bytes()},
               {"available_bytes", status.space().available_bytes()},
               {"mount_calls", status.mount_calls()},
               {"metadata_disk_full", status.metadata_disk_full()},
               {"nodes", NodeArray(status)},
               {"mounts", MountArray(status)}});
}

std::string NodesJson(const pb::GetStatusResponse& status) {
  return Dump(Json::object({{"nodes", NodeArray(status)}}));
}

std::string CheckJson(const pb::CheckResponse& report) {
  Json findings = Json::array();
  for (const pb::Finding& finding : report.findings()) {
    findings.push_back({{"kind", finding.kind()},
                        {"subject", Printable(finding.subject())},
                        {"problem", Printable(finding.problem())},
                        {"remedy", finding.remedy()}});
  }
  return Dump({{"finding_count", report.finding_count()},
               {"findings", findings},
               {"inodes", report.inodes()},
               {"chunks", report.chunks()},
               {"stripes", report.stripes()},
               {"shards", report.shards()}});
}

}  // namespace evenfs::tools
