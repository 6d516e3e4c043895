#pragma once

#include <vector>

#include "server/namespace/place.h"
#include "server/store/blocks/snapshot_catalog.h"

namespace evenfs::server {

// The snapshots that stand in the same relation to a place, oldest first. They were taken of the
// place itself, of a directory above it, or of one below it.
struct Series {
  std::vector<std::string> down_to_place;   // The names that lead from their roots to the place.
  std::vector<std::string> down_to_source;  // Or else those that lead from it to their source.
  SnapshotCatalog::List snapshots;
};

// A snapshot's source is matched both by inode and by path, because it may have been moved since,
// or deleted and made again.
std::vector<Series> FindSeries(const SnapshotCatalog& catalog, Scope scope,
                               const FoundPlace& place);
// If the place lies in a snapshot, returns the place that it was taken from.
absl::StatusOr<FoundPlace> LivePlaceOf(const Reader& reader, const FoundPlace& place);

}  // namespace evenfs::server
