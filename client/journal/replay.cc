#include "client/journal/replay.h"

#include <spdlog/spdlog.h>

#include "common/base/status.h"

namespace evenfs::client {
namespace {

// Any segment that holds a record is longer than this.
constexpr uint64_t kMaxHeaderBytes = 96;

struct LeftoverSegment {
  SalvageSource source;
  uint64_t size = 0;
  std::shared_ptr<Batch> batch;  // Null if the header is damaged.
  bool damaged = false;
};

absl::StatusOr<LeftoverSegment> ReadLeftoverSegment(const Journal& journal, uint64_t number) {
  LeftoverSegment left{.source = {.number = number}};
  ASSIGN_OR_RETURN(std::shared_ptr<File> file,
                   journal.disk().Open(Journal::SegmentPath(journal.directory(), number)));
  ASSIGN_OR_RETURN(left.size, file->Size());
  absl::StatusOr<Segment> segment = Segment::Open(std::move(file));
  left.damaged = IsDamage(segment.status());
  if (left.damaged) return left;
  RETURN_IF_ERROR(segment.status());
  left.batch = std::make_shared<Batch>();
  const auto add = [&](const Segment::Entry& entry) {
    left.batch->Add(entry.record, entry.place);
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(segment->Replay(add, [&](const pb::JournalRecord*) { left.damaged = true; }));
  left.batch->number = number;
  left.batch->header = segment->header();
  left.batch->file = segment->file();
  left.batch->bytes = segment->end();
  return left;
}

// Returns how many bytes of a segment are committed, given that the server has committed a batch
// with its number. That batch may have come from a copy of the state directory instead. UINT64_MAX
// means the whole segment. Returns nullopt if the server's history does not go back far enough to
// tell.
std::optional<uint64_t> CommittedBytes(const LeftoverSegment& left,
                                       const pb::OpenSessionResponse& past) {
  const uint64_t number = left.source.number;
  const auto run = std::ranges::find_if(
      past.history(), [&](const pb::BatchRun& each) { return each.last_batch() >= number; });
  // If the batch's author is unknown, assume that this state directory committed it.
  if (left.batch == nullptr || run == past.history().end()) return UINT64_MAX;
  const pb::JournalHeader& header = left.batch->header;
  if (number < run->first_batch())
    return header.author() == 0 ? std::optional(UINT64_MAX) : std::nullopt;
  if (run->author() == 0) return UINT64_MAX;
  if (run->author() != header.author()) return 0;
  if (number < run->last_batch()) return UINT64_MAX;
  const bool differs = run->bytes() == left.batch->bytes && run->digest() != left.batch->digest;
  return run->salt() == header.salt() && !differs ? run->bytes() : 0;
}

absl::StatusOr<std::vector<LeftoverSegment>> ReadUncommitted(const Journal& journal,
                                                             const Writer& writer) {
  ASSIGN_OR_RETURN(const auto numbers, Journal::ListSegments(journal.disk(), journal.directory()));
  std::vector<LeftoverSegment> uncommitted;
  for (const uint64_t number : numbers) {
    ASSIGN_OR_RETURN(LeftoverSegment left, ReadLeftoverSegment(journal, number));
    const bool foreign = left.batch != nullptr && (left.batch->header.mount() != writer.mount ||
                                                   left.batch->header.batch() != number);
    std::optional<uint64_t> committed = 0;
    if (!foreign && number <= writer.record.last_batch())
      committed = CommittedBytes(left, writer.record);
    const bool torn_header = left.batch == nullptr && left.size <= kMaxHeaderBytes;
    if (torn_header || committed >= (left.batch == nullptr ? left.size : left.batch->bytes)) {
      RETURN_IF_ERROR(journal.Remove(number));
      continue;
    }
    left.source.committed_bytes = committed.value_or(0);
    left.source.usable = committed && !foreign && !writer.record.original_runs();
    uncommitted.push_back(std::move(left));
  }
  return uncommitted;
}

// Marks every segment after the first break in the sequence as unusable. A power cut can leave a
// break, and so can a recovery of the metadata, which takes the volume back in time.
void FindBreak(std::vector<LeftoverSegment>& segments, uint64_t last_committed) {
  LeftoverSegment* previous = nullptr;
  for (LeftoverSegment& left : segments) {
    bool follows = left.source.number <= last_committed + 1;
    if (previous != nullptr) {
      follows = previous->source.usable && left.source.number == previous->source.number + 1;
      if (follows && left.batch != nullptr && previous->batch != nullptr) {
        const uint64_t expected = left.batch->header.previous_bytes();
        follows = expected >= previous->batch->bytes && expected <= previous->size;
        if (follows) previous->source.written_bytes = expected;
        previous->damaged |= follows && expected > previous->batch->bytes;
      }
    }
    left.source.usable &= follows;
    previous = &left;
  }
}

std::string ExplainLoss(bool damaged, bool copied) {
  if (damaged) return "the journal's disk has damaged it";
  if (copied) return "the state directory is a copy of another, which may commit the same changes";
  return "the journal breaks off before them, as it does after a power cut or a recovery";
}

}  // namespace

absl::StatusOr<Salvaged> Replay(Journal& journal, uint64_t last_committed, const Writer& writer,
                                const PathFinder& find_paths) {
  RETURN_IF_ERROR(journal.disk().MakeDirectoryDurably(journal.directory()));
  ASSIGN_OR_RETURN(std::vector<LeftoverSegment> segments, ReadUncommitted(journal, writer));
  FindBreak(segments, writer.record.last_batch());
  const bool damaged = std::ranges::any_of(
      segments, [](const LeftoverSegment& left) { return left.damaged && left.source.usable; });
  const bool copied = writer.mount != journal.mount() ||
                      (!segments.empty() && segments[0].source.number <= last_committed);

  Overlay::Batches batches;
  std::vector<SalvageSource> sources;
  journal.ContinueAfter(last_committed, std::nullopt);
  for (const LeftoverSegment& left : segments) {
    if (damaged || copied || !left.source.usable) {
      sources.push_back(left.source);
      continue;
    }
    if (left.size > left.batch->bytes) {
      spdlog::warn("batch {} ends in {} bytes of a change that was never finished",
                   left.source.number, left.size - left.batch->bytes);
    }
    batches.push_back(left.batch);
    journal.ContinueAfter(left.source.number, left.batch->bytes);
  }
  segments.clear();
  Salvaged salvaged;
  if (!sources.empty()) {
    ASSIGN_OR_RETURN(
        salvaged, Salvage(journal, sources, {.reason = ExplainLoss(damaged, copied)}, find_paths));
  }
  salvaged.batches.insert(salvaged.batches.begin(), batches.begin(), batches.end());
  // The numbers of the segments that were removed or set aside are about to be reused, so their
  // removal must be durable first.
  RETURN_IF_ERROR(journal.disk().SyncDirectory(journal.directory()));
  return salvaged;
}

}  // namespace evenfs::client
