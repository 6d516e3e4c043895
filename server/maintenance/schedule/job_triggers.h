#pragma once

#include <map>

#include "common/base/clock.h"
#include "server/maintenance/options.h"
#include "server/maintenance/schedule/job_table.h"

namespace evenfs::server {

// Decides when maintenance starts by itself. Not thread-safe.
class JobTriggers {
 public:
  using IsRunning = std::function<bool(const pb::JobOrder&)>;

  JobTriggers(const Metadata& metadata, const JobTable& jobs, const MaintenanceOptions& options)
      : metadata_(metadata), jobs_(jobs), options_(options) {}

  // Returns the automatic jobs that are due. They are recorded as started, so the caller must start
  // them.
  std::vector<pb::JobOrder> Due(const NodeMap& nodes, const IsRunning& is_running);

  // Records the end of a job. Returns whether it is worth logging, which it is not if the previous
  // automatic run failed in the same way.
  bool NoteEnd(const pb::JobProgress& progress, const absl::Status& outcome);

 private:
  // The last run of one kind of work.
  struct Run {
    uint64_t cause = 0;
    absl::Time ended = absl::InfinitePast();
    absl::Duration took;
    absl::Status outcome;
    bool left_work = false;
  };
  struct Trigger {
    pb::JobOrder order;
    uint64_t cause = 0;
    // The pause after the last run, if `cause` has changed since, or that run failed or left work.
    absl::Duration soonest;
    absl::Duration latest;  // The pause after the last run otherwise.
  };

  Run& RunOf(const pb::JobOrder& order);
  std::vector<Trigger> Triggers(const NodeMap& nodes, const pb::VolumeCounters& counters);
  bool IsScrubDue(const pb::VolumeCounters& counters) const;
  uint64_t SignsOfDamage() const;

  const Metadata& metadata_;
  const JobTable& jobs_;
  const MaintenanceOptions& options_;
  std::map<std::tuple<int, bool, std::string>, Run> runs_;
  uint64_t signature_ = 0;
  absl::Time signature_changed_ = MonotonicNow();
  absl::Time last_settled_ = MonotonicNow();
  uint64_t disk_recoveries_ = 0;
  uint64_t commit_at_full_sweep_ = 0;
  uint64_t damage_scrubbed_for_ = SignsOfDamage();
  absl::Time last_damaged_scrub_ = absl::InfinitePast();
};

}  // namespace evenfs::server
