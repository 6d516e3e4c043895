#include "server/history/purge.h"

#include <sys/stat.h>

#include <map>
#include <set>

#include "common/text/patterns.h"
#include "common/text/volume_path.h"
#include "server/chunks/slices.h"
#include "server/history/content_holders.h"
#include "server/history/series.h"
#include "server/history/tree_diff.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/shared/block_writer.h"
#include "server/store/blocks/hard_links.h"
#include "server/store/blocks/tree_rewriter.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

constexpr size_t kMaxListedPaths = 1000;

absl::StatusOr<Patterns> ParsePurgePatterns(const pb::PurgeRequest& request) {
  Patterns patterns;
  for (const std::string& pattern : request.patterns()) {
    Patterns alone;
    RETURN_IF_ERROR(alone.Add(pattern));
    if (alone.MatchEverything()) {
      return Error(Code::kInvalidArgument,
                   "the pattern '{}' matches everything; name the files, or use 'evenfs snapshot "
                   "delete'",
                   pattern);
    }
    RETURN_IF_ERROR(patterns.Add(pattern));
  }
  if (patterns.empty()) return absl::InvalidArgumentError("give --match PATTERN");
  return patterns;
}

class PurgeRun {
 public:
  PurgeRun(Metadata& metadata, const Patterns& patterns, const std::function<bool()>& cancelled,
           pb::PurgeResponse& response)
      : metadata_(metadata), patterns_(patterns), cancelled_(cancelled), response_(response) {}

  // Finds the matches and their chunks, and changes nothing.
  absl::Status Survey(const pb::PurgeRequest& request) {
    ASSIGN_OR_RETURN(const FoundPlace place, FindPlace(*view_, Scope{}, request.directory()));
    if (place.inodes.size() > 1 && place.inodes[1] == kSnapshotDirectoryInode)
      return absl::FailedPreconditionError("give the directory that the snapshots were taken of");
    std::string described = place.path();
    for (const std::string& pattern : request.patterns()) described += '\0' + pattern;
    const Fingerprint digest = Fingerprint::Of(described);
    response_.set_purge(keys::NumberIn(digest.bytes().substr(0, sizeof(uint64_t))) | 1);
    RETURN_IF_ERROR(
        ForEachPurgeMark(*view_, keys::PurgeMarksOf(response_.purge()), [&](ChunkId chunk) {
          chunks_.Add(chunk);
          return absl::OkStatus();
        }));
    ASSIGN_OR_RETURN(catalog_, SnapshotCatalog::Of(*view_));
    series_ = FindSeries(*catalog_, Scope{}, place);
    std::erase_if(series_, [](const Series& each) { return !each.down_to_place.empty(); });
    if (series_.empty() && chunks_.empty()) {
      return Error(Code::kNotFound,
                   "no snapshot was taken of {} or below it; 'evenfs snapshot list' shows what "
                   "they were taken of",
                   place.path());
    }
    for (Series& series : series_) RETURN_IF_ERROR(SurveySeries(series));
    response_.mutable_paths()->Add(paths_.begin(), paths_.end());
    RETURN_IF_ERROR(AddTwinChunks(*view_, cancelled_, chunks_));
    response_.set_marked_chunks(chunks_.size());
    return absl::OkStatus();
  }

  absl::Status Remove() {
    RETURN_IF_ERROR(AddPurgeMarks(metadata_, response_.purge(), chunks_));
    BlockWriter writer(metadata_, *view_, cancelled_);
    for (const Series& series : series_) {
      const auto stays = [&](TreeRewriter::Names directory, const pb::TreeItem& entry) {
        std::vector<std::string> path(directory.begin(), directory.end());
        path.push_back(entry.key());
        return !Matches(series, path, S_ISDIR(entry.attributes().mode()));
      };
      const auto context = [](TreeRewriter::Names directory, const pb::TreeRef&) {
        return JoinNames(directory);
      };
      TreeRewriter rewriter(writer, {.revise = stays, .context = context});
      for (const pb::Snapshot* snapshot : series.snapshots)
        RETURN_IF_ERROR(Annotate(Rewrite(*snapshot, rewriter, writer), snapshot->name()));
    }
    return absl::OkStatus();
  }

  // A dry run must leave out the files that a real one would have removed.
  absl::Status ListHolders(const Reader& reader, bool dry_run) {
    std::map<std::string, const Series*> rewritten;
    for (const Series& series : series_) {
      for (const pb::Snapshot* snapshot : series.snapshots) rewritten[snapshot->name()] = &series;
    }
    return FindHolders(reader, chunks_, cancelled_, [&](const std::string& path) {
      const std::vector<std::string> names = SplitPath(path);
      if (dry_run && names.size() > 2 && names[0] == kSnapshotDirectoryName &&
          rewritten.contains(names[1]) &&
          Matches(*rewritten[names[1]], std::span(names).subspan(2), /*is_directory=*/false))
        return true;
      response_.set_more_holders(std::cmp_equal(response_.holders_size(), kMaxListedPaths));
      if (!response_.more_holders()) response_.add_holders(path);
      return !response_.more_holders();
    });
  }

  const Reader& view() const { return *view_; }

 private:
  bool Matches(const Series& series, std::span<const std::string> path, bool is_directory) const {
    if (series.down_to_source.empty()) return patterns_.MatchAlong(path, is_directory);
    std::vector<std::string> whole = series.down_to_source;
    whole.insert(whole.end(), path.begin(), path.end());
    return patterns_.MatchAlong(whole, is_directory);
  }

  absl::Status NoteMatch(const Series& series, const TreeChange& change) {
    constexpr size_t kMaxChunkBlocks = 4'000'000;
    paths_.insert(change.Describe(series.down_to_source).path());
    if (paths_.size() > kMaxListedPaths) {
      paths_.erase(std::prev(paths_.end()));
      response_.set_more_paths(true);
    }
    const pb::InodeRecord& file = change.after->record;
    RETURN_IF_ERROR(
        VisitSlices(*view_, file, 0, file.attributes().size(), [&](const FileSlice& slice) {
          chunks_.Add(slice.chunk);
          return chunks_.blocks().size() <= kMaxChunkBlocks;
        }));
    if (chunks_.blocks().size() <= kMaxChunkBlocks) return absl::OkStatus();
    return absl::ResourceExhaustedError("too much data matches; purge it in several parts");
  }

  // Afterwards the series has only the snapshots that are to be rewritten.
  absl::Status SurveySeries(Series& series) {
    uint64_t matches = 0;
    const auto report = [&](const TreeChange& change) {
      if (change.path.empty() || !Matches(series, change.path, change.is_directory()))
        return absl::OkStatus();
      if (change.before == nullptr) ++matches;
      if (change.after == nullptr) --matches;
      return change.after == nullptr ? absl::OkStatus() : NoteMatch(series, change);
    };
    InodeId previous = kNoInode;
    for (const pb::Snapshot* snapshot : std::exchange(series.snapshots, {})) {
      if (!snapshot->has_tree())
        return absl::FailedPreconditionError(
            "some of these snapshots are in the first format; run 'evenfs upgrade' first");
      const InodeId root{snapshot->root()};
      RETURN_IF_ERROR(DiffTrees(*view_, std::exchange(previous, root), root,
                                {.cancelled = cancelled_, .report = report}));
      if (matches == 0) continue;
      pb::PurgeResponse::Snapshot& listed = *response_.add_snapshots();
      listed.set_name(snapshot->name());
      listed.set_matches(matches);
      if (IsLocked(*snapshot, metadata_.now())) {
        listed.set_locked_until_seconds(snapshot->locked_until_seconds());
      } else {
        series.snapshots.push_back(snapshot);
      }
    }
    return absl::OkStatus();
  }

  absl::Status Rewrite(const pb::Snapshot& snapshot, TreeRewriter& rewriter, BlockWriter& writer) {
    ASSIGN_OR_RETURN(const TreeBlockPtr top, writer.Load(snapshot.tree().hash()));
    ASSIGN_OR_RETURN(pb::TreeItem root, rewriter.Rewrite(RootIn(*top)));
    TreeCursor links(writer, HardLinksIn(*top));
    const auto describe = [&](uint64_t hard_link) -> absl::StatusOr<pb::TreeItem> {
      ASSIGN_OR_RETURN(const pb::TreeItem* file, links.Find(keys::OfNumber(hard_link)));
      if (file != nullptr) return *file;
      return absl::DataLossError("it lacks a file that has hard links; run 'evenfs fsck'");
    };
    ASSIGN_OR_RETURN(const pb::TreeRef tree, FinishSnapshotTree(writer, std::move(root), describe));
    return writer.Commit([&](Transaction& transaction) {
      // It may have been deleted or locked meanwhile.
      ASSIGN_OR_RETURN(const auto current,
                       transaction.Find<pb::Snapshot>(keys::Snapshot(InodeId{snapshot.root()})));
      if (!current) return absl::OkStatus();
      if (!IsLocked(*current, transaction.now()))
        return ReplaceSnapshotTree(transaction, *current, tree);
      std::ranges::find(*response_.mutable_snapshots(), snapshot.name(),
                        &pb::PurgeResponse::Snapshot::name)
          ->set_locked_until_seconds(current->locked_until_seconds());
      return absl::OkStatus();
    });
  }

  Metadata& metadata_;
  const Patterns& patterns_;
  const std::function<bool()>& cancelled_;
  pb::PurgeResponse& response_;
  const std::unique_ptr<Reader> view_ = metadata_.Snapshot();
  SnapshotCatalog::Ptr catalog_;
  std::vector<Series> series_;
  std::set<std::string> paths_;
  ChunkSet chunks_;
};

}  // namespace

absl::Status Purge(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                   const pb::PurgeRequest& request, const std::function<bool()>& cancelled,
                   pb::PurgeResponse& response) {
  ASSIGN_OR_RETURN(const Patterns patterns, ParsePurgePatterns(request));
  if (!metadata.features().Get().Has(kSharedSnapshotsFeature))
    return absl::FailedPreconditionError("the volume cannot purge yet; run 'evenfs upgrade' first");
  std::optional<PurgeRun> run;
  if (request.dry_run()) {
    RETURN_IF_ERROR(run.emplace(metadata, patterns, cancelled, response).Survey(request));
    return run->ListHolders(run->view(), /*dry_run=*/true);
  }
  {
    ASSIGN_OR_RETURN(const auto guard, tree_copy_lock.Acquire(cancelled));
    RETURN_IF_ERROR(pins.WithAllPinned([&] {
      RETURN_IF_ERROR(metadata.BetweenCommits([&] {
        tree_copy_lock.KeepBlocks();
        return absl::OkStatus();
      }));
      PurgeRun& begun = run.emplace(metadata, patterns, cancelled, response);
      RETURN_IF_ERROR(begun.Survey(request));
      return begun.Remove();
    }));
  }
  CHECK(run.has_value());
  return run->ListHolders(*metadata.Snapshot(), /*dry_run=*/false);
}

}  // namespace evenfs::server
