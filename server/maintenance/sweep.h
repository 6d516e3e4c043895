// The sweep compares what the nodes hold with the metadata. It deletes the shards that nothing
// needs, and marks the missing ones for repair. Nothing else deletes shards, so abandoned uploads,
// moved shards, crashes and nodes that were down need no cleanup of their own.
//
// The sweep handles one group of stripes in each turn. It lists the group's shards on the nodes,
// then notes which stripes are open, and then takes a snapshot of the store. It deletes a listed
// shard only if all of these hold:
//
// - The snapshot does not place the shard on that node, and it is not a hot replica there.
// - No mount can still commit it. A stripe is open from when it is planned until it is committed or
//   abandoned. So a listed stripe that is not open afterwards, and is not in the later snapshot,
//   will never be committed.
// - No job can still commit it. Jobs commit their shards before they yield, and the sweep does not
//   yield between listing and deleting.
// - It is not in a part that the backup writer may be about to record. An unrecorded part is
//   deleted only once a later part has been recorded.
// - The snapshot is durable. After a failed write, a restart could bring back a commit that refers
//   to the shard.
// - The metadata backup has reached the snapshot's commit, so a recovery would not need the shard.
// - No salvage is waiting to be confirmed.
//
// A deletion may reach a node late, after a job has put the same shard back there. So the order
// carries a token from the listing, and the node refuses it if a rebuild has been ordered since.
#pragma once

#include <span>

#include "server/chunks/pins.h"
#include "server/maintenance/hot_replicas.h"
#include "server/maintenance/job.h"
#include "server/recovery/backup_writer.h"
#include "server/sessions/space_credit_table.h"

namespace evenfs::server {

// Sweeps the nodes on behalf of a job, which must hold its turn. Thread-safe.
class Sweeper {
 public:
  Sweeper(Pins& pins, DirtyStripeGroups& dirty_groups, const HotReplicas& hot_replicas,
          MetadataBackupWriter& backup_writer, SpaceCreditTable& credits)
      : pins_(pins),
        dirty_groups_(dirty_groups),
        hot_replicas_(hot_replicas),
        backup_writer_(backup_writer),
        credits_(credits) {}

  // SweepDirtyGroups sweeps the groups that are marked dirty, and SweepAll every group. Both skip
  // nodes that are down, which a later SweepAll covers.
  absl::Status SweepDirtyGroups(Job& job);
  absl::Status SweepAll(Job& job);
  // Gives up the uploads of mounts that have been silent for longer than `silence`, so that a sweep
  // can delete their shards.
  absl::Status AbandonUploads(Metadata& metadata, absl::Duration silence);

 private:
  absl::Status SweepGroup(Job& job, StripeGroup group);
  absl::Status SweepGroups(Job& job, std::span<const StripeGroup> groups);

  Pins& pins_;
  DirtyStripeGroups& dirty_groups_;
  const HotReplicas& hot_replicas_;
  MetadataBackupWriter& backup_writer_;
  SpaceCreditTable& credits_;
};

}  // namespace evenfs::server
