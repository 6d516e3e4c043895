#pragma once

#include "server/chunks/dirty_stripe_groups.h"
#include "server/chunks/pins.h"
#include "server/chunks/place/planner.h"
#include "server/maintenance/key_holders.h"
#include "server/maintenance/suspect_stripes.h"
#include "server/maintenance/sweep.h"
#include "server/recovery/backup_writer.h"

namespace evenfs::server {

// The parts of the server that moving stored data needs, besides those that every job has.
struct RelocationContext {
  bool HasKeyHolderFor(const Job& job) const {
    return key_holders.any() && !job.excludes_key_holders();
  }

  Planner& planner;
  Pins& pins;
  DirtyStripeGroups& dirty_groups;
  SuspectStripes& suspects;
  MetadataBackupWriter& backup_writer;
  Sweeper& sweeper;
  KeyHolders& key_holders;
};

}  // namespace evenfs::server
