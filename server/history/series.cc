#include "server/history/series.h"

#include <map>

#include "common/text/volume_path.h"
#include "server/namespace/snapshot_directory.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

// How many of the place's names lie below the snapshot's source, and the reverse.
struct Distance {
  size_t to_place = 0;
  size_t to_source = 0;
};

size_t DepthOf(std::string_view path) { return path == "/" ? 0 : std::ranges::count(path, '/'); }

std::optional<Distance> DistanceBetween(const pb::Snapshot& snapshot, const FoundPlace& place,
                                        const std::string& path) {
  const size_t depth = place.names.size();
  if (IsAtOrBelow(path, snapshot.path())) return Distance{depth - DepthOf(snapshot.path()), 0};
  if (IsAtOrBelow(snapshot.path(), path)) return Distance{0, DepthOf(snapshot.path()) - depth};
  const auto source = std::ranges::find(place.inodes, InodeId{snapshot.ancestors(0)});
  // A snapshot that a salvage has found has the root as its source, but under another path.
  if (source != place.inodes.end() && source != place.inodes.begin())
    return Distance{depth - (source - place.inodes.begin()), 0};
  if (!place.exists()) return std::nullopt;
  const auto above = std::ranges::find(snapshot.ancestors(), Raw(place.inode()));
  if (above == snapshot.ancestors().end()) return std::nullopt;
  return Distance{0, static_cast<size_t>(above - snapshot.ancestors().begin())};
}

std::vector<std::string> LastOf(std::vector<std::string> names, size_t count) {
  names.erase(names.begin(), names.end() - static_cast<ptrdiff_t>(std::min(count, names.size())));
  return names;
}

}  // namespace

std::vector<Series> FindSeries(const SnapshotCatalog& catalog, Scope scope,
                               const FoundPlace& place) {
  const std::string path = place.path();
  std::map<std::pair<size_t, std::vector<std::string>>, SnapshotCatalog::List> lists;
  for (const pb::Snapshot* snapshot : catalog.all()) {
    const auto distance =
        IsVisible(*snapshot, scope) ? DistanceBetween(*snapshot, place, path) : std::nullopt;
    if (!distance) continue;
    lists[{distance->to_place, LastOf(SplitPath(snapshot->path()), distance->to_source)}].push_back(
        snapshot);
  }
  std::vector<Series> all;
  all.reserve(lists.size());
  for (auto& [key, snapshots] : lists)
    all.push_back({LastOf(place.names, key.first), key.second, std::move(snapshots)});
  return all;
}

absl::StatusOr<FoundPlace> LivePlaceOf(const Reader& reader, const FoundPlace& place) {
  if (place.inodes.size() < 2 || place.inodes[1] != kSnapshotDirectoryInode) return place;
  pb::Place live;
  if (place.inodes.size() > 2) {
    ASSIGN_OR_RETURN(const auto snapshot,
                     reader.Require<pb::Snapshot>(keys::Snapshot(place.inodes[2])));
    for (const std::string& name : SplitPath(snapshot.path())) live.add_names(name);
    live.mutable_names()->Add(place.names.begin() + 2, place.names.end());
  }
  return FindPlace(reader, Scope{}, live);
}

}  // namespace evenfs::server
