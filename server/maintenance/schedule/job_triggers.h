#pragma once

#include <map>

#include "common/base/clock.h"
#include "server/core.h"
#include "server/maintenance/options.h"

namespace evenfs::server {

// Changes when there may be something new to repair.
uint64_t Predicament(const NodeMap& nodes, const pb::Ledger& ledger, const UpkeepOptions& options);

// Decides when upkeep starts by itself. Not thread-safe.
class Timetable {
 public:
  using IsRunning = std::function<bool(const pb::JobOrder&)>;

  Timetable(const Core& core, const UpkeepOptions& options) : core_(core), options_(options) {}

  // The caller must start them.
  std::vector<pb::JobOrder> Due(const NodeMap& nodes, const IsRunning& is_running);

  // Says whether that is news: not if the same work has failed in the same way before.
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
  struct Rule {
    pb::JobOrder order;
    uint64_t cause = 0;
    absl::Duration soonest;  // After the last run, if the cause has changed or work was left.
    absl::Duration latest;   // If not.
  };

  Run& RunOf(const pb::JobOrder& order);
  std::vector<Rule> Rules(const NodeMap& nodes, const pb::Ledger& ledger);
  bool IsScrubDue(const pb::Ledger& ledger) const;
  uint64_t SignsOfDamage() const;

  const Core& core_;
  const UpkeepOptions& options_;
  std::map<std::tuple<int, bool, std::string>, Run> runs_;
  uint64_t signature_ = 0;
  absl::Time signature_changed_ = MonotonicNow();
  absl::Time last_settled_ = MonotonicNow();
  uint64_t disk_recoveries_ = 0;
  uint64_t commit_at_inventory_ = 0;
  uint64_t damage_scrubbed_for_ = SignsOfDamage();
  absl::Time last_damaged_scrub_ = absl::InfinitePast();
};

}  // namespace evenfs::server
