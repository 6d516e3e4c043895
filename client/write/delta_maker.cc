#include "client/write/delta_maker.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/chunk/delta.h"

namespace evenfs::client {
namespace {

// A fetch is about as large as the link's window, and so should take about a second.
constexpr absl::Duration kFetchTimeout = absl::Seconds(10);
constexpr uint64_t kMaxFetchBytes = 4 * kMiB;
// How much longer a batch may spend on bases than sending its chunks whole would have taken.
constexpr absl::Duration kMaxDelay = absl::Seconds(5);
// Bounds the memory for the bases of one fetch that nodes extract, however well they compress.
constexpr uint64_t kMaxExtractedBytes = 16 * kMiB;

uint64_t SizeIfWhole(const ChunkedBatch::Chunk& chunk, const StoredChunk& base) {
  return uint64_t{chunk.length} * StoredShare(base.location) / base.location.length();
}

}  // namespace

absl::StatusOr<std::vector<DeltaMaker::Wanted>> DeltaMaker::FindBases(
    pb::FindBasesRequest& request, std::span<const Candidate> candidates) {
  for (const Candidate& candidate : candidates) {
    request.add_sketches(Raw(candidate.sketch));
    request.add_anchors(Raw(candidate.anchor));
  }
  ASSIGN_OR_RETURN(
      const pb::FindBasesResponse found,
      server_.CallInBulk(request, Deadline(kFetchTimeout, [&] { return deadline_.Cancelled(); })));
  ASSIGN_OR_RETURN(const SharedStripes stripes, ShareStripes(found.recipes().stripes()));
  absl::flat_hash_map<uint64_t, std::shared_ptr<const StoredChunk>> bases;
  for (const pb::Recipes::Chunk& chunk : found.recipes().chunks()) {
    ASSIGN_OR_RETURN(StoredChunk base, ResolveChunk(chunk, stripes));
    if (base.base == nullptr) bases[chunk.id()] = std::make_shared<StoredChunk>(std::move(base));
  }
  FrameList list;
  std::vector<Wanted> frames;
  for (int i = 0; i < found.bases_size() && std::cmp_less(i, candidates.size()); ++i) {
    const auto base = bases.find(found.bases(i));
    if (base == bases.end()) continue;
    const size_t index = list.Add(*base->second).own;
    if (index == frames.size())
      frames.push_back({list.frames()[index], base->second->location.stored_length()});
    const uint32_t position = candidates[i].position;
    frames[index].saving += SizeIfWhole(chunked_.chunks[position], *base->second);
    frames[index].deltas.push_back({.position = position, .base = base->second});
  }
  std::ranges::sort(frames, std::greater(), [](const Wanted& frame) {
    return static_cast<double>(frame.saving) / static_cast<double>(frame.stored_bytes);
  });
  return frames;
}

// A delta is only as good as its base. If the base had wrong bytes and were healed later, the delta
// could no longer be applied. So the base is checked against its fingerprint first.
absl::Status DeltaMaker::Encode(std::string_view base, Delta& delta) const {
  if (VolumeFingerprint(server_.cipher(), base) != delta.base->fingerprint) {
    server_.nodes().Suspect(StripeId{delta.base->stripe->id()});
    return absl::OkStatus();
  }
  const ChunkedBatch::Chunk& chunk = chunked_.chunks[delta.position];
  std::string content;
  RETURN_IF_ERROR(chunked_.Read(chunk, content));
  const std::optional<std::string> made =
      MakeDelta(content, base, server_.volume().options().zstd_level());
  if (!made) return absl::OkStatus();
  delta.frame = PackChunk(*made, /*zstd_level=*/0);
  if (const ChunkCipher* cipher = server_.cipher())
    delta.frame = cipher->EncryptFrame(std::move(delta.frame));
  server_.base_budget().NoteSaved(SaturatingMinus(SizeIfWhole(chunk, *delta.base), made->size()));
  return absl::OkStatus();
}

absl::Status DeltaMaker::EncodeAgainst(Wanted& wanted, std::string_view fetched) const {
  const StoredChunk& frame = wanted.frame;
  std::vector<Delta>& deltas = wanted.deltas;
  // A node that extracts a chunk sends its content.
  if (NeedsExtracting(frame)) {
    for (Delta& delta : deltas) RETURN_IF_ERROR(Encode(fetched, delta));
    return absl::OkStatus();
  }
  size_t end = 0;
  for (const Delta& delta : deltas)
    end =
        std::max<size_t>(end, delta.base->location.frame_offset() + delta.base->location.length());
  const ChunkCipher* cipher = server_.cipher();
  const absl::StatusOr<Buffer> content =
      cipher != nullptr ? cipher->Unpack(frame.fingerprint, fetched, frame.location, end)
                        : UnpackChunk(fetched, frame.location, end);
  if (!content.ok() || content->size() < end) {
    server_.nodes().Suspect(StripeId{frame.stripe->id()});
    return absl::OkStatus();
  }
  for (Delta& delta : deltas) {
    const pb::ChunkLocation& at = delta.base->location;
    RETURN_IF_ERROR(Encode(content->view().substr(at.frame_offset(), at.length()), delta));
  }
  return absl::OkStatus();
}

absl::Status DeltaMaker::FetchAndEncode(std::span<Wanted> frames, uint64_t bytes,
                                        ChunkReader& reader) {
  FrameList list;
  for (const Wanted& frame : frames) list.Add(frame.frame);
  TransferWindow& window = server_.nodes().downlink();
  const Deadline patience(kFetchTimeout, [&] { return deadline_.Cancelled(); });
  while (!window.IsWithinLimit() && patience.Pause(Deadline::kPollInterval).ok()) {
  }
  const absl::Time began = MonotonicNow();
  bool all_came = true;
  std::vector<absl::StatusOr<Buffer>> fetched(frames.size());
  window.Begin(bytes);
  reader.Read(
      list.frames(), ChunkForm::kAsStored, [&] { return !patience.Check().ok(); },
      [&](const StoredChunk& frame, absl::StatusOr<Buffer> stored) {
        all_came &= stored.ok();
        fetched[list.IndexOf(frame)] = std::move(stored);
      });
  window.End(bytes, began, all_came);
  if (!patience.Check().ok()) server_.base_budget().NoteStall();

  TaskGroup tasks(workers_);
  const size_t lanes = std::min(workers_.size(), frames.size());
  for (size_t lane = 0; lane < lanes; ++lane) {
    tasks.Run([&, lane] {
      for (size_t i = lane; i < frames.size(); i += lanes) {
        if (fetched[i].ok()) RETURN_IF_ERROR(EncodeAgainst(frames[i], fetched[i]->view()));
      }
      return absl::OkStatus();
    });
  }
  return tasks.Wait();
}

absl::StatusOr<std::vector<DeltaMaker::Delta>> DeltaMaker::Make(
    pb::FindBasesRequest request, std::span<const Candidate> candidates) {
  BaseBudget& budget = server_.base_budget();
  std::vector<Delta> made;
  if (budget.is_suspended()) return made;
  absl::StatusOr<std::vector<Wanted>> frames = FindBases(request, candidates);
  if (!frames.ok()) {
    if (absl::IsDeadlineExceeded(frames.status())) budget.NoteStall();
    spdlog::debug("storing chunks whole: {}", Message(frames.status()));
    return made;
  }
  ChunkReader reader(server_.nodes(), /*hedge=*/true, server_.cipher());
  const auto uplink_rate = static_cast<double>(
      std::max<uint64_t>(server_.nodes().uplink().BytesIn(absl::Seconds(1)), 1));
  absl::Time end = MonotonicNow() + kMaxDelay;
  for (std::span<Wanted> rest = *frames;
       !rest.empty() && MonotonicNow() < end && !budget.is_suspended() && !deadline_.Cancelled();) {
    const uint64_t limit = std::min(server_.nodes().downlink().size(), kMaxFetchBytes);
    size_t count = 0;
    uint64_t bytes = 0;
    for (uint64_t extracted_bytes = 0;
         count < rest.size() && bytes < limit && extracted_bytes < kMaxExtractedBytes &&
         budget.Spend(rest[count].stored_bytes);
         ++count) {
      bytes += rest[count].stored_bytes;
      if (NeedsExtracting(rest[count].frame))
        extracted_bytes += rest[count].frame.location.length();
    }
    if (count == 0) break;
    RETURN_IF_ERROR(FetchAndEncode(rest.first(count), bytes, reader));
    for (Wanted& frame : rest.first(count)) {
      for (Delta& delta : frame.deltas) {
        if (delta.frame.bytes.empty()) continue;
        const uint64_t whole = SizeIfWhole(chunked_.chunks[delta.position], *delta.base);
        end += absl::Seconds(static_cast<double>(whole) / uplink_rate);
        made.push_back(std::move(delta));
      }
    }
    rest = rest.subspan(count);
  }
  return made;
}

}  // namespace evenfs::client
