#pragma once

#include "server/store/blocks/snapshot_catalog.h"
#include "server/store/blocks/tree_block.h"

namespace evenfs::server {

// What all the readers of one store share. Thread-safe.
struct SnapshotCaches {
  TreeBlockCache blocks;
  SnapshotCatalog::Cache catalog;
};

}  // namespace evenfs::server
