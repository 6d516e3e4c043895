#pragma once

#include "server/copy/copier.h"
#include "server/hot/heat.h"
#include "server/hot/hot_copies.h"
#include "server/members/connection_checker.h"
#include "server/members/registry.h"
#include "server/mounts/pins.h"
#include "server/mounts/roster.h"
#include "server/place/planner.h"
#include "server/snapshots/workshop.h"
#include "server/speed/prober.h"
#include "server/upkeep/litter.h"
#include "server/upkeep/options.h"
#include "server/upkeep/suspects.h"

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
