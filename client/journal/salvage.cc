#include "client/journal/salvage.h"

#include <spdlog/spdlog.h>

#include "client/journal/record_filter.h"
#include "client/journal/set_aside.h"
#include "common/base/status.h"
#include "common/text/text.h"

namespace evenfs::client {
namespace {

constexpr size_t kMaxLoggedPaths = 1000;
constexpr size_t kMaxReasonBytes = 1024;

class Salvager {
 public:
  Salvager(Journal& journal, std::span<const SalvageSource> sources, const Loss& loss)
      : journal_(journal),
        sources_(sources),
        loss_(loss),
        aside_(journal.disk(), journal.directory()) {
    note_.set_id(RandomIdentity().substr(0, 8));
    note_.set_seconds(SecondsNow());
    note_.set_reason(loss.reason.substr(0, kMaxReasonBytes));
  }

  absl::StatusOr<Salvaged> Run(const PathFinder& find_paths) {
    RETURN_IF_ERROR(OpenSources());
    RETURN_IF_ERROR(Examine());
    FilePaths paths = tracker_.NameFiles(lost_, find_paths);
    note_.set_incomplete(tracker_.incomplete());
    // Until the kept records are durable in new segments, the note lists every file as lost.
    LogIfError(aside_.Write(paths, note_), "cannot note which files are set aside");
    RETURN_IF_ERROR(MoveAside());

    Salvaged salvaged;
    RecordFilter filter(lost_);
    const absl::Status rewritten = Rewrite(filter, salvaged.batches);
    if (rewritten.ok()) {
      std::erase_if(paths,
                    [&](const auto& file) { return !filter.affected().contains(file.first); });
      if (paths.empty() && !note_.incomplete()) {
        LogIfError(aside_.Remove(note_.id()), "cannot remove segments that were journalled again");
        return salvaged;
      }
      LogIfError(aside_.Write(paths, note_), "cannot note which files are set aside");
    } else {
      LogIfError(rewritten, "cannot journal the other changes again, so they are set aside too");
      Abandon(salvaged.batches);
    }
    Log(paths);
    for (const auto& [inode, path] : paths) salvaged.affected.insert(inode);
    salvaged.note = note_;
    return salvaged;
  }

 private:
  absl::Status OpenSources() {
    for (const SalvageSource& source : sources_) {
      ASSIGN_OR_RETURN(files_.emplace_back(), journal_.disk().Open(PathOf(source)));
    }
    return absl::OkStatus();
  }

  Path PathOf(const SalvageSource& source) const {
    return Journal::SegmentPath(journal_.directory(), source.number);
  }

  absl::Status Read(size_t index, const Segment::Visitor& visit,
                    const Segment::DamageVisitor& visit_damage) const {
    absl::StatusOr<Segment> segment = Segment::Open(files_[index]);
    if (!IsDamage(segment.status())) RETURN_IF_ERROR(segment.status());
    bool ends_in_damage = false;
    const auto whole = [&](const Segment::Entry& entry) {
      ends_in_damage = false;
      return entry.place.range.end > sources_[index].committed_bytes ? visit(entry)
                                                                     : absl::OkStatus();
    };
    const auto damaged = [&](const pb::JournalRecord* unchecked) {
      ends_in_damage = true;
      visit_damage(unchecked);
    };
    if (segment.ok()) RETURN_IF_ERROR(segment->Replay(whole, damaged));
    if (!segment.ok() || (segment->end() < sources_[index].written_bytes && !ends_in_damage))
      visit_damage(nullptr);
    return absl::OkStatus();
  }

  absl::Status Examine() {
    bool batch_loses_something = false;
    for (size_t index = 0; index < sources_.size(); ++index) {
      const bool is_rejected_batch = sources_[index].number == loss_.batch;
      const size_t gaps_before = gaps_;
      const auto see = [&](const Segment::Entry& entry) {
        tracker_.See(entry.record);
        for (const pb::InodeChange& change : entry.record.inodes()) {
          batch_loses_something |=
              is_rejected_batch && loss_.inodes.contains(InodeId{change.attributes().inode()});
        }
        return absl::OkStatus();
      };
      RETURN_IF_ERROR(Read(index, see, [&](const pb::JournalRecord* unchecked) {
        tracker_.SeeDamage(unchecked);
        ++gaps_;
        batch_loses_something |= is_rejected_batch;
      }));
      if (gaps_ > gaps_before && sources_[index].remembered != nullptr)
        tracker_.Compare(sources_[index].remembered->changes);
    }
    if (!batch_loses_something) dropped_batch_ = loss_.batch;
    lost_ = loss_.inodes;
    lost_.insert(tracker_.damaged().begin(), tracker_.damaged().end());
    return absl::OkStatus();
  }

  // Renames the segments from last to first, so that the ones left in place by a crash have no
  // break in their sequence. Undoes the renames if one fails.
  absl::Status MoveAside() {
    Disk& disk = journal_.disk();
    const auto aside = [&](size_t index) {
      return aside_.SegmentPath(sources_[index].number, note_.id());
    };
    for (size_t index = sources_.size(); index-- > 0;) {
      absl::Status moved = disk.Rename(PathOf(sources_[index]), aside(index));
      if (moved.ok()) continue;
      while (++index < sources_.size())
        RETURN_IF_ERROR(disk.Rename(aside(index), PathOf(sources_[index])));
      LogIfError(aside_.Remove(note_.id()), "cannot remove a note");
      return moved;
    }
    LogIfError(disk.SyncDirectory(journal_.directory()), "setting segments aside");
    return absl::OkStatus();
  }

  absl::Status Rewrite(RecordFilter& filter, Overlay::Batches& batches) {
    size_t gaps = 0;
    for (size_t index = 0; index < sources_.size(); ++index) {
      const SalvageSource& source = sources_[index];
      if (source.usable) {
        ASSIGN_OR_RETURN(std::shared_ptr<Batch> started, journal_.StartBatch());
        batches.push_back(std::move(started));
      }
      const auto copy = [&](const Segment::Entry& entry) -> absl::Status {
        pb::JournalRecord record = entry.record;
        if (!source.usable || source.number == dropped_batch_) {
          filter.Drop(record);
        } else if (filter.Keep(record, entry.data.size())) {
          ASSIGN_OR_RETURN(const DataLocation place, journal_.Append(record, entry.data));
          batches.back()->Add(record, place);
        }
        return absl::OkStatus();
      };
      RETURN_IF_ERROR(Read(index, copy, [&](const pb::JournalRecord*) {
        filter.NoteGap();
        ++gaps;
      }));
      if (source.usable) RETURN_IF_ERROR(batches.back()->file->Sync());
    }
    journal_.EndBatch();
    if (gaps != gaps_) return absl::DataLossError("the journal's disk gives changing answers");
    return journal_.disk().SyncDirectory(journal_.directory());
  }

  void Abandon(Overlay::Batches& batches) {
    if (batches.empty()) return;
    const pb::JournalHeader first = batches.front()->header;
    journal_.ContinueAfter(first.batch() - 1, first.previous_bytes());
    for (; !batches.empty(); batches.pop_back())
      LogIfError(journal_.Remove(batches.back()->number), "dropping a half-written segment");
  }

  void Log(const FilePaths& paths) const {
    spdlog::error("{}", DescribeSetAside(note_, journal_.directory().parent_path()));
    std::set<std::string> logged;
    for (auto it = paths.begin(); it != paths.end() && logged.size() < kMaxLoggedPaths; ++it) {
      if (logged.insert(it->second).second) spdlog::error("set aside: {}", Printable(it->second));
    }
  }

  Journal& journal_;
  const std::span<const SalvageSource> sources_;
  const Loss& loss_;
  const SetAsideFiles aside_;
  std::vector<std::shared_ptr<File>> files_;  // One for each source.
  pb::SetAsideNote note_;
  FileTracker tracker_;
  size_t gaps_ = 0;
  std::set<InodeId> lost_;
  uint64_t dropped_batch_ = 0;
};

}  // namespace

absl::StatusOr<Salvaged> Salvage(Journal& journal, std::span<const SalvageSource> sources,
                                 const Loss& loss, const PathFinder& find_paths) {
  return Salvager(journal, sources, loss).Run(find_paths);
}

absl::StatusOr<Salvaged> SalvageBatches(Journal& journal, const Overlay::Batches& batches,
                                        const Loss& loss, bool everything,
                                        const PathFinder& find_paths) {
  std::vector<SalvageSource> sources;
  for (const std::shared_ptr<Batch>& batch : batches) {
    sources.push_back({.number = batch->number,
                       .usable = !everything,
                       .written_bytes = batch->bytes,
                       .remembered = batch});
  }
  journal.ContinueAfter(batches.front()->number - 1, std::nullopt);
  absl::StatusOr<Salvaged> salvaged = Salvage(journal, sources, loss, find_paths);
  if (!salvaged.ok()) journal.ContinueAfter(batches.back()->number, batches.back()->bytes);
  return salvaged;
}

}  // namespace evenfs::client
