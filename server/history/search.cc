#include "server/history/search.h"

#include <sys/stat.h>

#include "absl/container/flat_hash_map.h"
#include "common/base/deadline.h"
#include "common/base/units.h"
#include "common/text/patterns.h"
#include "common/text/volume_path.h"
#include "server/history/content_digest.h"
#include "server/history/series.h"
#include "server/history/tree_diff.h"
#include "server/namespace/confinement.h"

namespace evenfs::server {

namespace {

// Collects differences in a response, and sends that whenever it has grown large.
template <typename Response>
class DifferenceSender {
 public:
  explicit DifferenceSender(const std::function<absl::Status(const Response&)>& send)
      : send_(send) {}

  Response& response() { return response_; }

  absl::Status Add(pb::Difference difference) {
    constexpr size_t kMaxBytes = 64 * kKiB;
    bytes_ += difference.ByteSizeLong();
    *response_.add_differences() = std::move(difference);
    return bytes_ < kMaxBytes ? absl::OkStatus() : Flush();
  }

  absl::Status Flush() {
    bytes_ = 0;
    return send_(std::exchange(response_, {}));
  }

 private:
  const std::function<absl::Status(const Response&)>& send_;
  Response response_;
  size_t bytes_ = 0;
};

pb::SnapshotLabel LabelOf(const pb::Snapshot& snapshot) {
  pb::SnapshotLabel label;
  label.set_name(snapshot.name());
  label.set_seconds(snapshot.seconds());
  return label;
}

absl::StatusOr<FoundPlace> FindLivePlace(const Reader& reader, Scope scope,
                                         const pb::Place& place) {
  ASSIGN_OR_RETURN(const FoundPlace given, FindPlace(reader, scope, place));
  return LivePlaceOf(reader, given);
}

class VersionList {
 public:
  VersionList(const Reader& reader, pb::ListVersionsResponse& response)
      : reader_(reader), response_(response) {}

  bool has_seen_directory() const { return has_seen_directory_; }

  // The snapshots must come oldest first.
  absl::Status Add(const pb::Snapshot& snapshot, std::span<const std::string> names) {
    ASSIGN_OR_RETURN(const InodeId id, FollowNames(reader_, InodeId{snapshot.root()}, names));
    ASSIGN_OR_RETURN(const auto file, LoadFile(id));
    if (!file) return absl::OkStatus();
    ASSIGN_OR_RETURN(const Fingerprint digest, DigestOf(*file));
    pb::ListVersionsResponse::Version*& version = versions_[digest];
    if (version == nullptr) version = response_.add_versions();
    version->set_snapshots(version->snapshots() + 1);
    if (!version->has_first()) *version->mutable_first() = LabelOf(snapshot);
    *version->mutable_last() = LabelOf(snapshot);
    version->set_path(JoinNames(names));
    version->set_mode(file->record.attributes().mode());
    version->set_size(file->record.attributes().size());
    *version->mutable_mtime() = file->record.attributes().mtime();
    return absl::OkStatus();
  }

  absl::Status MarkLive(InodeId id) {
    ASSIGN_OR_RETURN(const auto file, LoadFile(id));
    if (!file) return absl::OkStatus();
    response_.set_exists(true);
    ASSIGN_OR_RETURN(const Fingerprint digest, DigestOf(*file));
    if (versions_.contains(digest)) versions_[digest]->set_is_live(true);
    return absl::OkStatus();
  }

 private:
  absl::StatusOr<std::optional<TreeNode>> LoadFile(InodeId id) {
    if (id == kNoInode) return std::nullopt;
    ASSIGN_OR_RETURN(const ComparedTree tree, ComparedTree::Of(reader_, id));
    ASSIGN_OR_RETURN(TreeNode node, tree.Load(id));
    if (!node.is_directory()) return node;
    has_seen_directory_ = true;
    return std::nullopt;
  }

  // A large file that many snapshots share is read once.
  absl::StatusOr<Fingerprint> DigestOf(const TreeNode& file) {
    if (file.tree.hash().empty()) return ContentDigest(reader_, file.record);
    const auto [known, is_new] =
        digests_.try_emplace(std::pair(file.tree.hash(), file.record.attributes().size()));
    if (is_new) {
      ASSIGN_OR_RETURN(known->second, ContentDigest(reader_, file.record));
    }
    return known->second;
  }

  const Reader& reader_;
  pb::ListVersionsResponse& response_;
  absl::flat_hash_map<Fingerprint, pb::ListVersionsResponse::Version*> versions_;
  absl::flat_hash_map<std::pair<std::string, uint64_t>, Fingerprint> digests_;
  bool has_seen_directory_ = false;
};

}  // namespace

absl::Status Diff(const Reader& reader, Scope scope, const pb::DiffRequest& request,
                  const std::function<bool()>& cancelled,
                  const std::function<absl::Status(const pb::DiffResponse&)>& send) {
  ASSIGN_OR_RETURN(const FoundPlace before, FindPlace(reader, scope, request.before()));
  ASSIGN_OR_RETURN(const FoundPlace after, FindPlace(reader, scope, request.after()));
  RETURN_IF_ERROR(RequireInode(reader, before).status());
  RETURN_IF_ERROR(RequireInode(reader, after).status());
  DifferenceSender sender(send);
  const auto report = [&](const TreeChange& change) { return sender.Add(change.Describe()); };
  RETURN_IF_ERROR(
      DiffTrees(reader, before.inode(), after.inode(), {.cancelled = cancelled, .report = report}));
  return sender.Flush();
}

absl::Status FindNames(const Reader& reader, Scope scope, const pb::FindNamesRequest& request,
                       const std::function<bool()>& cancelled,
                       const std::function<absl::Status(const pb::FindNamesResponse&)>& send) {
  Patterns pattern;
  RETURN_IF_ERROR(pattern.Add(request.pattern()));
  ASSIGN_OR_RETURN(const FoundPlace place, FindLivePlace(reader, scope, request.within()));
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  DifferenceSender sender(send);
  bool was_directory = false;
  for (const Series& series : FindSeries(*catalog, scope, place)) {
    std::vector<std::string> path = series.down_to_source;
    const auto report = [&](const TreeChange& change) {
      was_directory = was_directory || change.is_directory();
      path.resize(series.down_to_source.size());
      path.insert(path.end(), change.path.begin(), change.path.end());
      if (path.empty() || !pattern.Match(path, change.is_directory(), 0)) return absl::OkStatus();
      return sender.Add(change.Describe(series.down_to_place));
    };
    sender.response().set_begins_series(true);
    InodeId previous = kNoInode;
    for (const pb::Snapshot* snapshot : series.snapshots) {
      ASSIGN_OR_RETURN(const InodeId top,
                       FollowNames(reader, InodeId{snapshot->root()}, series.down_to_place));
      *sender.response().mutable_snapshot() = LabelOf(*snapshot);
      RETURN_IF_ERROR(DiffTrees(reader, std::exchange(previous, top), top,
                                {.names_only = true, .cancelled = cancelled, .report = report}));
      RETURN_IF_ERROR(sender.Flush());
    }
  }
  if (was_directory) return absl::OkStatus();
  ASSIGN_OR_RETURN(const pb::InodeRecord live, RequireInode(reader, place));
  if (S_ISDIR(live.attributes().mode())) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "that is not a directory; for a file, use 'evenfs versions'");
}

absl::Status ListVersions(const Reader& reader, Scope scope, const pb::ListVersionsRequest& request,
                          const std::function<bool()>& cancelled,
                          pb::ListVersionsResponse& response) {
  ASSIGN_OR_RETURN(const FoundPlace place, FindLivePlace(reader, scope, request.file()));
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  VersionList versions(reader, response);
  const std::vector<Series> all_series = FindSeries(*catalog, scope, place);
  absl::flat_hash_map<const pb::Snapshot*, const Series*> covering;
  for (const Series& series : all_series) {
    if (!series.down_to_source.empty()) continue;
    for (const pb::Snapshot* snapshot : series.snapshots) covering[snapshot] = &series;
  }
  for (const pb::Snapshot* snapshot : catalog->all()) {
    const auto found = covering.find(snapshot);
    if (found == covering.end()) continue;
    RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), cancelled).Check());
    RETURN_IF_ERROR(versions.Add(*snapshot, found->second->down_to_place));
  }
  // A snapshot's source may have been moved out of the scope since.
  ASSIGN_OR_RETURN(const bool is_visible,
                   place.exists() ? Confinement(reader, scope).Contains(place.inode()) : false);
  if (is_visible) RETURN_IF_ERROR(versions.MarkLive(place.inode()));
  if (!response.versions().empty() || response.exists()) return absl::OkStatus();
  if (versions.has_seen_directory())
    return absl::FailedPreconditionError("that is a directory; give a file, or use 'evenfs diff'");
  return absl::NotFoundError("there is no such file, and no snapshot has it; try 'evenfs find'");
}

}  // namespace evenfs::server
