#include "tools/report/status/json.h"

#include "common/text/text.h"
#include "server/nodes/space.h"
#include "server/service/volume_options.h"
#include "tools/report/copies.h"
#include "tools/report/jobs.h"
#include "tools/report/json.h"
#include "tools/report/policies.h"
#include "tools/report/snapshots.h"
#include "tools/report/status/pools.h"
#include "tools/report/status/servers.h"
#include "tools/report/status/states.h"

namespace evenfs::tools {
namespace {

Json NodeArray(const pb::GetStatusResponse& status) {
  Json nodes = Json::array();
  for (const pb::NodeStatus& node : status.nodes()) {
    const pb::NodeDescription& description = node.record().description();
    nodes.push_back({{"name", description.name()},
                     {"state", node.up() ? "up" : "down"},
                     {"problem", Printable(node.fault().message())},
                     {"disk_full", node.report().disk_full()},
                     {"role", RoleOf(node.record())},
                     {"version", KnownVersion(status, node)},
                     {"address", description.address()},
                     {"host", description.host()},
                     {"directory", description.directory()},
                     {"domain", description.domain()},
                     {"pool", node.pool().name()},
                     {"bandwidth_bytes_per_second", description.bandwidth_bytes_per_second()},
                     {"measured_bytes_per_second", node.record().measured_bytes_per_second()},
                     {"capacity_bytes", description.capacity_bytes()},
                     {"stored_bytes", node.record().shard_bytes()},
                     {"free_bytes", node.free_bytes()},
                     {"silent_seconds", node.silent_seconds()}});
  }
  return nodes;
}

Json SetAsideArray(const pb::MountStatus& mount) {
  Json notes = Json::array();
  for (const pb::SetAsideNote& note : mount.backlog().set_aside()) {
    Json paths = Json::array();
    for (const std::string& path : note.first_paths()) paths.push_back(Printable(path));
    notes.push_back({{"id", Printable(note.id())},
                     {"time", note.seconds()},
                     {"reason", Printable(note.reason())},
                     {"file_count", note.files()},
                     {"first_files", paths}});
  }
  return notes;
}

Json MountArray(const pb::GetStatusResponse& status) {
  Json mounts = Json::array();
  for (const pb::MountStatus& mount : status.mounts()) {
    mounts.push_back({{"id", mount.id()},
                      {"state", mount.up() ? "up" : "silent"},
                      {"version", KnownVersion(status, mount)},
                      {"host", mount.place().host()},
                      {"mount_point", mount.place().mount_point()},
                      {"state_directory", mount.place().state_directory()},
                      {"uncommitted_bytes", mount.backlog().cost().data_bytes()},
                      {"uncommitted_seconds", UncommittedSeconds(mount)},
                      {"problem", mount.backlog().problem()},
                      {"set_aside", SetAsideArray(mount)}});
  }
  return mounts;
}

Json JobArray(const pb::GetStatusResponse& status) {
  Json jobs = Json::array();
  for (const pb::JobProgress& progress : status.jobs()) jobs.push_back(JobObject(progress));
  return jobs;
}

Json FileArray(const pb::Redundancy& redundancy) {
  Json files = Json::array();
  for (const pb::Redundancy::File& file : redundancy.unreadable_files()) {
    files.push_back(
        {{"path", Printable(file.path())}, {"state", file.lost() ? "lost" : "unavailable"}});
  }
  return files;
}

}  // namespace

std::string StatusJson(const pb::GetStatusResponse& status) {
  const server::VolumeFlags options = server::FormatVolumeOptions(status.volume().options());
  const pb::Health& health = status.health();
  const pb::Redundancy& redundancy = status.redundancy();
  const pb::VolumeCounters& counters = status.counters();
  Json schedules = Json::array();
  for (const pb::Schedule& schedule : status.schedules())
    schedules.push_back(ScheduleJson(schedule));
  Json warnings = Json::array();
  for (const std::string& warning : WarningsOf(status)) warnings.push_back(Printable(warning));
  return Dump(
      {{"volume", status.volume().id()},
       {"code", DefaultCodeOf(status)},
       {"chunking", options.chunking.value_or("")},
       {"compression", options.compression.value_or("")},
       {"placement", options.placement.value_or("")},
       {"encrypted", status.volume().encrypted()},
       {"features", TextArray(status.volume().features())},
       {"server_version", VersionOf(status.program())},
       {"health", health.state()},
       {"summary", health.summary()},
       {"remedy", health.remedy()},
       {"warning", health.warning()},
       {"warnings", warnings},
       {"nodes_down", health.nodes_down()},
       {"nodes_to_spare", std::max(redundancy.spare_nodes(), 0)},
       {"domains_to_spare", std::max(redundancy.spare_domains(), 0)},
       {"degraded_stripes", redundancy.degraded_stripes()},
       {"crowded_stripes", redundancy.crowded_stripes()},
       {"lost_stripes", redundancy.lost_stripes()},
       {"damaged_shards", redundancy.damaged_shards()},
       {"unreadable_files", FileArray(redundancy)},
       {"more_unreadable_files", redundancy.more_files()},
       {"inodes", counters.inodes()},
       {"chunks", counters.chunks()},
       {"logical_bytes", counters.logical_bytes()},
       {"deduplicated_bytes", counters.deduplicated_bytes()},
       {"compressed_bytes", counters.compressed_bytes()},
       {"delta_chunk_bytes", counters.delta_chunk_bytes()},
       {"delta_stored_bytes", counters.delta_stored_bytes()},
       {"delta_saved_bytes", DeltaSavings(counters)},
       {"key_holders", status.key_holders()},
       {"key_waiting_bytes", status.key_waiting_bytes()},
       {"withheld_chunks", counters.withheld_chunks()},
       {"raw_bytes", server::RawBytes(counters)},
       {"metadata_copy_bytes", counters.backup_shard_bytes()},
       {"available_bytes", status.space().available_bytes()},
       {"space_low", health.space_low()},
       {"mount_calls", status.mount_calls()},
       {"metadata_disk_full", status.metadata_disk_full()},
       {"metadata_problem", Printable(status.store().fault().message())},
       {"metadata_damage", Printable(status.store().damage())},
       {"salvaged", counters.salvaged()},
       {"metadata_copy_current", status.backup_current()},
       {"metadata_copy_lag_seconds", status.backup_lag_seconds()},
       {"metadata_copy_problem", status.backup_problem()},
       {"last_scrub_time", counters.scrubbed_seconds()},
       {"last_verify_time", status.verifications().empty() ? 0 : status.verifications(0).seconds()},
       {"last_write_time", counters.written_seconds()},
       {"hot_copies", status.hot().replicas()},
       {"hot_copy_bytes", status.hot().bytes()},
       {"pools", PoolArray(status)},
       {"schedules", schedules},
       {"backups", BackupArray(status)},
       {"copies", CopyArray(status)},
       {"verifications", VerificationArray(status)},
       {"jobs", JobArray(status)},
       {"nodes", NodeArray(status)},
       {"servers", ServerArray(status)},
       {"mounts", MountArray(status)}});
}

std::string NodesJson(const pb::GetStatusResponse& status) {
  return Dump(Json::object({{"nodes", NodeArray(status)}}));
}

}  // namespace evenfs::tools
