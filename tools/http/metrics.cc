#include "tools/http/metrics.h"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <map>
#include <set>

#include "client/backlog/backlog.h"
#include "common/base/status.h"
#include "common/text/text.h"
#include "common/version/program.h"
#include "server/maintenance/health/health_state.h"
#include "server/maintenance/job_name.h"
#include "server/nodes/space.h"
#include "tools/report/status/states.h"

namespace evenfs::tools {
namespace {

class MetricSet {
 public:
  using Labels = std::vector<prometheus::ClientMetric::Label>;

  // A metric whose name ends in _total is a counter.
  template <typename Number>
  void Add(const std::string& name, const char* help, Number value, Labels labels = {}) {
    prometheus::MetricFamily& family = families_[name];
    family.name = "evenfs_" + name;
    family.help = help;
    family.type =
        name.ends_with("_total") ? prometheus::MetricType::Counter : prometheus::MetricType::Gauge;
    for (auto& label : labels) label.value = Printable(label.value);
    prometheus::ClientMetric& metric = family.metric.emplace_back();
    metric.label = std::move(labels);
    metric.counter.value = metric.gauge.value = static_cast<double>(value);
  }

  std::string Text() const {
    std::vector<prometheus::MetricFamily> all;
    all.reserve(families_.size());
    for (const auto& [name, family] : families_) all.push_back(family);
    return prometheus::TextSerializer().Serialize(all);
  }

 private:
  std::map<std::string, prometheus::MetricFamily> families_;
};

void AddHealthMetrics(const pb::GetStatusResponse& status, MetricSet& metrics) {
  for (const std::string_view state : server::kHealthStateNames) {
    metrics.Add("health", "1 for the state that the volume is in.",
                status.health().state() == state, {{"state", std::string(state)}});
  }
  const pb::Redundancy& redundancy = status.redundancy();
  metrics.Add("nodes_to_spare", "How many more nodes can be lost.",
              std::max(redundancy.spare_nodes(), 0));
  metrics.Add("degraded_stripes", "Stripes that lack a shard.", redundancy.degraded_stripes());
  metrics.Add("domains_to_spare", "How many more failure domains can be lost.",
              std::max(redundancy.spare_domains(), 0));
  metrics.Add("crowded_stripes", "Stripes that lie in too few failure domains.",
              redundancy.crowded_stripes());
  metrics.Add("metadata_failing", "Whether the metadata is damaged, or its disk fails.",
              status.store().has_fault() || !status.store().damage().empty());
  metrics.Add("lost_stripes", "Stripes that cannot be decoded.", redundancy.lost_stripes());
  metrics.Add("damaged_shards", "Shards known to be missing or rotten.",
              redundancy.damaged_shards());
  metrics.Add("metadata_copy_lag_seconds", "How far behind the metadata backup on the nodes is.",
              status.backup_lag_seconds());
  std::map<std::string, int> jobs;
  for (const pb::JobProgress& job : status.jobs())
    ++jobs[std::string(server::KindName(job.order().kind()))];
  for (const auto& [kind, count] : jobs)
    metrics.Add("running_jobs", "The maintenance that is running.", count, {{"kind", kind}});
}

void AddSpaceMetrics(const pb::GetStatusResponse& status, MetricSet& metrics) {
  const pb::VolumeCounters& counters = status.counters();
  metrics.Add("inodes", "Files, directories and links.", counters.inodes());
  metrics.Add("logical_bytes", "The sizes of all regular files.", counters.logical_bytes());
  metrics.Add("deduplicated_bytes", "Their distinct chunks.", counters.deduplicated_bytes());
  metrics.Add("compressed_bytes", "Those chunks as stored.", counters.compressed_bytes());
  metrics.Add("delta_saved_bytes", "An estimate of what deltas save.", DeltaSavings(counters));
  metrics.Add("key_waiting_bytes", "Deleted data that only a key holder can free.",
              status.key_waiting_bytes());
  metrics.Add("withheld_chunks", "Chunks that confined mounts cannot read until they are repacked.",
              counters.withheld_chunks());
  metrics.Add("raw_bytes", "All shards, with parity.", server::RawBytes(counters));
  metrics.Add("available_bytes", "Room for new data.", status.space().available_bytes());
  metrics.Add("space_low", "Whether the nodes or the metadata disk are nearly full.",
              status.health().space_low() || status.metadata_disk_full());
}

void AddMemberMetrics(const pb::GetStatusResponse& status, MetricSet& metrics) {
  for (const pb::NodeStatus& node : status.nodes()) {
    const MetricSet::Labels name = {{"node", node.record().description().name()}};
    metrics.Add("node_up", "Whether the node answers, and its disk works.", node.up(), name);
    metrics.Add("node_stored_bytes", "Its shards.", node.record().shard_bytes(), name);
    metrics.Add("node_free_bytes", "The free space of the node.", node.free_bytes(), name);
    metrics.Add("node_speed_bytes_per_second", "What it is reckoned to send.", node.speed(), name);
    if (!node.has_report()) continue;
    metrics.Add("node_sent_bytes_total", "Read by mounts.", node.report().sent_bytes(), name);
    metrics.Add("node_received_bytes_total", "Written by mounts.", node.report().received_bytes(),
                name);
  }
  for (const pb::MountStatus& mount : status.mounts()) {
    const MetricSet::Labels name = {{"id", mount.id()},
                                    {"host", mount.place().host()},
                                    {"mount_point", mount.place().mount_point()}};
    metrics.Add("mount_up", "Whether the mount answers.", mount.up(), name);
    metrics.Add("mount_uncommitted_seconds", "How long its oldest change has waited.",
                UncommittedSeconds(mount), name);
    metrics.Add("mount_set_aside_files", "Files with changes that it could not commit.",
                SetAsideFileCount(mount), name);
  }
}

void AddHistoryMetrics(const server::Overview& overview, MetricSet& metrics) {
  const pb::VolumeCounters& counters = overview.status.counters();
  metrics.Add("made_timestamp_seconds", "When the volume was made.", counters.made_seconds());
  metrics.Add("last_scrub_timestamp_seconds", "When a scrub last finished, or 0.",
              counters.scrubbed_seconds());
  metrics.Add("last_write_timestamp_seconds", "When a mount last committed, or 0.",
              counters.written_seconds());
  metrics.Add("snapshots", "How many there are.", overview.snapshots->all().size());
  metrics.Add("snapshot_allowances_low",
              "Tokens, and the volume, that can take few more snapshots.",
              overview.status.low_allowances_size());
  // Two paths can have the same printable form, and a label must not appear twice.
  std::map<std::string, const pb::BackupStatus*> backups;
  for (const pb::BackupStatus& backup : overview.status.backups()) {
    const pb::BackupStatus*& shown = backups[Printable(backup.path())];
    if (shown == nullptr || backup.overdue()) shown = &backup;
  }
  for (const auto& [path, backup] : backups) {
    metrics.Add("last_backup_timestamp_seconds", "When a directory was last backed up, or 0.",
                backup->last().seconds(), {{"path", path}});
    metrics.Add("backup_overdue", "Whether a directory has gone too long without a backup.",
                backup->overdue(), {{"path", path}});
  }
  std::map<std::string, int64_t> latest;
  for (const pb::Snapshot* each : overview.snapshots->all())
    latest[Printable(each->path())] = each->seconds();
  for (const auto& [path, seconds] : latest) {
    metrics.Add("last_snapshot_timestamp_seconds", "When a directory's latest was taken.", seconds,
                {{"path", path}});
  }
  for (const pb::Schedule& schedule : overview.status.schedules()) {
    metrics.Add("schedule_failing", "Whether its last turn failed.", !schedule.problem().empty(),
                {{"schedule", schedule.name()}});
  }
}

void AddCopyMetrics(const pb::GetStatusResponse& status, MetricSet& metrics) {
  // Two paths may look alike once they are made printable, and a label may occur only once.
  std::set<std::string> seen;
  for (const pb::ReplicationStatus& copy : status.replications()) {
    const pb::Replication& record = copy.replication();
    const std::string source = record.source_volume() + ":" + record.source_path();
    if (!seen.insert(Printable(source + " " + record.path())).second) continue;
    const MetricSet::Labels labels = {{"path", record.path()}, {"source", source}};
    metrics.Add("copy_behind_seconds", "How long ago a copy last had all that its source had.",
                copy.behind_seconds(), labels);
    metrics.Add("copy_overdue", "Whether a copy is too far behind.", copy.overdue(), labels);
    metrics.Add("copy_failing", "Whether its last run left something behind.",
                !record.problem().empty(), labels);
    metrics.Add("copy_pending_snapshots", "The snapshots that its last run did not copy.",
                record.pending_snapshots(), labels);
  }
  for (const pb::Verification& run : status.verifications()) {
    if (!seen.insert(Printable(run.path())).second) continue;
    metrics.Add("last_verify_timestamp_seconds", "When a path was last verified.", run.seconds(),
                {{"path", run.path()}});
    metrics.Add("verify_unreadable_chunks", "The chunks which that run could not read.",
                run.unreadable_chunks(), {{"path", run.path()}});
  }
}

void AddDiskMetrics(const pb::NodeReport& report, MetricSet& metrics) {
  metrics.Add("disk_failing", "Whether its disk fails or hangs, or cannot be checked.",
              report.has_fault());
  metrics.Add("disk_used_bytes", "This node's shards.", report.used_bytes());
  metrics.Add("disk_free_bytes", "The room on its disk.", report.disk_free_bytes());
  metrics.Add("disk_sent_bytes_total", "Read by mounts.", report.sent_bytes());
  metrics.Add("disk_received_bytes_total", "Written by mounts.", report.received_bytes());
}

void AddJournalMetrics(client::Backlog& backlog, MetricSet& metrics) {
  metrics.Add("journal_bytes", "What this mount has not committed.", backlog.bytes());
  metrics.Add("journal_age_seconds", "How long the oldest of that has waited.",
              absl::ToDoubleSeconds(backlog.age()));
  metrics.Add("journal_failing", "Whether its commits are failing.", !backlog.problem().ok());
  metrics.Add("journal_set_aside", "Whether it holds changes that it could not commit.",
              !backlog.set_aside().List().empty());
  metrics.Add("journal_accepted_bytes_total", "Written to it.", backlog.accepted().bytes);
  metrics.Add("journal_committed_bytes_total", "Committed by it.", backlog.retired().bytes);
}

}  // namespace

absl::StatusOr<std::string> FormatMetrics(const Sources& sources) {
  MetricSet metrics;
  metrics.Add("build_info", "The version of evenfs.", 1, {{"version", ThisProgram().version()}});
  if (sources.volume) {
    const absl::StatusOr<server::Overview> overview = sources.volume(server::Detail::kFull);
    if (!absl::IsFailedPrecondition(overview.status())) RETURN_IF_ERROR(overview.status());
    metrics.Add("server_leads", "Whether this server works, and does not stand by.", overview.ok());
    if (overview.ok()) {
      AddHealthMetrics(overview->status, metrics);
      AddSpaceMetrics(overview->status, metrics);
      AddMemberMetrics(overview->status, metrics);
      AddHistoryMetrics(*overview, metrics);
      AddCopyMetrics(overview->status, metrics);
    }
  }
  if (sources.node) AddDiskMetrics(sources.node(), metrics);
  if (sources.mount != nullptr) AddJournalMetrics(*sources.mount, metrics);
  return metrics.Text();
}

}  // namespace evenfs::tools
