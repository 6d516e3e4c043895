#pragma once

#include "server/copy/copier.h"
#include "server/maintenance/read_tracker.h"
#include "server/maintenance/hot_replicas.h"
#include "server/nodes/connection_checker.h"
#include "server/nodes/registry.h"
#include "server/chunks/pins.h"
#include "server/sessions/space_credit_table.h"
#include "server/chunks/place/planner.h"
#include "server/snapshots/tree_copy_lock.h"
#include "server/nodes/prober.h"
#include "server/chunks/dirty_stripe_groups.h"
#include "server/maintenance/options.h"
#include "server/maintenance/suspect_stripes.h"

namespace evenfs::server {

// The parts of a server that its services and its upkeep share. Each is thread-safe.
struct Core {
  // `credentials` are for calling the nodes. An encrypted volume has a `copy_key`.
  Core(Metadata& store, const UpkeepOptions& upkeep, rpc::SharedCredentials credentials,
       const std::optional<Key>& copy_key)
      : metadata(store),
        registry(store, std::move(credentials)),
        copier(store, registry, planner, litter, copy_key),
        prober(store, registry, upkeep.probe_interval),
        heat(upkeep.hot_window),
        hot_copies(litter, upkeep.hot_bytes) {}

  Metadata& metadata;
  Registry registry;
  ConnectionChecker connection_checker{registry};
  Planner planner{metadata};
  Doorbell doorbell;
  Roster roster{metadata, doorbell};
  Litter litter;
  Suspects suspects;
  Pins pins{litter};
  Copier copier;
  Prober prober;
  Heat heat;
  HotCopies hot_copies;
  Workshop workshop;
};

}  // namespace evenfs::server
