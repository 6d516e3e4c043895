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
#include "server/namespace/paths.h"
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
    RETURN_IF_ERROR(ForEachPurgeMark(*view_, keys::PurgeMarksOf(response_.purge()),
                                     [&](ChunkId chunk, uint64_t) {
                                       chunks_.Add(chunk);
                                       return absl::OkStatus();
                                     }));
    ASSIGN_OR_RETURN(catalog_, SnapshotCatalog::Of(*view_));
    series_ = FindSeries(*catalog_, Scope{}, place);
    if (series_.empty() && chunks_.empty()) {
      return Error(
          Code::kNotFound,
          "no snapshot was taken of {}; 'evenfs snapshot list' shows what they were taken of",
          place.path());
    }
    for (Series& series : series_) RETURN_IF_ERROR(SurveySeries(series));
    if (place.exists()) RETURN_IF_ERROR(SurveyLive(place.inode()));
    response_.mutable_paths()->Add(paths_.begin(), paths_.end());
    RETURN_IF_ERROR(AddTwinChunks(*view_, cancelled_, chunks_));
    RETURN_IF_ERROR(MarkBases());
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
    return FindHolders(reader, chunks_, cancelled_, [&](InodeId file) -> absl::StatusOr<bool> {
      std::string path = PathOf(reader, file);
      const std::vector<std::string> names = SplitPath(path);
      if (dry_run && IsInSnapshot(file) && names.size() > 2 && rewritten.contains(names[1])) {
        ASSIGN_OR_RETURN(path, FindRemainingName(*rewritten[names[1]], file));
        if (path.empty()) return true;
      }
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

  // Returns a path of the file in its snapshot that does not match, or an empty string.
  absl::StatusOr<std::string> FindRemainingName(const Series& series, InodeId file) const {
    std::string remaining;
    RETURN_IF_ERROR(view_->Scan(keys::ParentsOf(file), "", [&](std::string_view key, auto) {
      const auto [directory, name] = keys::ParseParentKey(key);
      const std::string path = PathOf(*view_, directory) + "/" + name;
      const std::vector<std::string> names = SplitPath(path);
      if (names.size() <= 2 ||
          !Matches(series, std::span(names).subspan(2), /*is_directory=*/false))
        remaining = path;
      return remaining.empty();
    }));
    return remaining;
  }

  absl::Status MarkChunksOf(const pb::InodeRecord& file) {
    constexpr size_t kMaxChunkBlocks = 4'000'000;
    RETURN_IF_ERROR(
        VisitSlices(*view_, file, 0, file.attributes().size(), [&](const FileSlice& slice) {
          chunks_.Add(slice.chunk);
          return chunks_.blocks().size() <= kMaxChunkBlocks;
        }));
    if (chunks_.blocks().size() <= kMaxChunkBlocks) return absl::OkStatus();
    return absl::ResourceExhaustedError("too much data matches; purge it in several parts");
  }

  // Collection looks for bases too, but by then it may have dropped the deltas that name them.
  absl::Status MarkBases() {
    ChunkRecords records(*view_);
    const ChunkSet deltas = chunks_;
    for (auto [block, left] : deltas.blocks()) {
      for (; left != 0; left &= left - 1) {
        ASSIGN_OR_RETURN(const ChunkId base,
                         FindBaseWithoutFile(ChunkAt(block, std::countr_zero(left)), records));
        if (base != ChunkId{}) chunks_.Add(base);
      }
    }
    return absl::OkStatus();
  }

  absl::Status NoteMatch(const Series& series, const TreeChange& change) {
    paths_.insert(change.Describe(series.down_to_source).path());
    if (paths_.size() > kMaxListedPaths) {
      paths_.erase(std::prev(paths_.end()));
      response_.set_more_paths(true);
    }
    return MarkChunksOf(change.after->record);
  }

  // A live file stays. It is marked so that it is reported, and erased once it is deleted.
  absl::Status SurveyLive(InodeId directory) {
    const auto report = [&](const TreeChange& change) {
      const bool matches = patterns_.MatchAlong(change.path, change.is_directory());
      return matches ? MarkChunksOf(change.after->record) : absl::OkStatus();
    };
    return DiffTrees(*view_, kNoInode, directory, {.cancelled = cancelled_, .report = report});
  }

  // Afterwards the series has only the snapshots that are to be rewritten. Those of a directory
  // above are not, but their matches are marked like live ones.
  absl::Status SurveySeries(Series& series) {
    const bool is_above = !series.down_to_place.empty();
    uint64_t matches = 0;
    const auto report = [&](const TreeChange& change) {
      if (change.path.empty() || !Matches(series, change.path, change.is_directory()))
        return absl::OkStatus();
      if (change.before == nullptr) ++matches;
      if (change.after == nullptr) --matches;
      if (change.after == nullptr) return absl::OkStatus();
      return is_above ? MarkChunksOf(change.after->record) : NoteMatch(series, change);
    };
    InodeId previous = kNoInode;
    for (const pb::Snapshot* snapshot : std::exchange(series.snapshots, {})) {
      ASSIGN_OR_RETURN(const InodeId top,
                       FollowNames(*view_, InodeId{snapshot->root()}, series.down_to_place));
      RETURN_IF_ERROR(DiffTrees(*view_, std::exchange(previous, top), top,
                                {.cancelled = cancelled_, .report = report}));
      if (matches == 0 || is_above) continue;
      if (!snapshot->has_tree()) {
        return Error(Code::kFailedPrecondition,
                     "the snapshot {} is in the first format; run 'evenfs upgrade' first",
                     snapshot->name());
      }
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
