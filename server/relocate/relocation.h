// The one way in which stored data changes its place. Repair, collection, drain and rebalance
// differ only in which stripes they pick, and in what they prescribe for them.
#pragma once

#include "server/maintenance/job.h"

namespace evenfs::server {

struct Prescription {
  enum class Rewrite : uint8_t { kNo, kYes, kOnlyToSave };

  // Sends a shard to a node, and counts it there.
  void Move(pb::Stripe& stripe, int index, NodeId to, NodeMap& nodes);

  std::vector<std::pair<int, NodeId>> moves;  // They count only if there is no rewrite.
  Rewrite rewrite = Rewrite::kNo;
  bool falls_short = false;  // The stripe needs more than can be done now.
};

struct RelocationPolicy {
  // Nothing if the stripe is to be left alone. Lower ranks go first, and there should be few. A
  // stripe that is picked and has no live data is dropped.
  std::function<std::optional<int>(const pb::StripeRecord&, const NodeMap&)> rank;
  std::function<Prescription(const pb::StripeRecord&, NodeMap&)> prescribe;
  // It is done to free room, and so may borrow from the disks' reserves.
  bool frees_room = false;
};

// What Relocate would do now.
absl::StatusOr<pb::JobProgress> Forecast(Job& job, const RelocationPolicy& policy);

// Goes on until nothing is picked or nothing more can be done; `stripes_left` then tells which. In
// a dry run, the forecast becomes the job's progress.
absl::Status Relocate(Job& job, const RelocationPolicy& policy);

}  // namespace evenfs::server
