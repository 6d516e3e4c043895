#include "common/stripe/read/frame_list.h"

#include <optional>

#include "common/base/units.h"
#include "common/chunk/delta.h"
#include "common/io/envelope.h"

namespace evenfs {
namespace {

bool NeedsRebuilding(const StoredChunk& chunk) {
  return chunk.base != nullptr && !NeedsExtracting(chunk);
}

// A local cache knows a frame by an id, and checks what it finds against the frame's CRC. A lone
// chunk has its own id, which outlasts a move. Other frames get one from their place, with the top
// bit set to keep it apart from the ids of chunks.
ChunkId IdOfFrame(const pb::ChunkLocation& at) {
  const std::array<uint64_t, 3> place = {at.stripe(), at.shard(), at.offset()};
  uint64_t id = 0;
  Fingerprint::Of(BytesOf(place)).bytes().copy(WritableBytesOf(id).data(), sizeof(id));
  return ChunkId{id | uint64_t{1} << 63};
}

absl::StatusOr<std::string_view> OwnPartOf(const StoredChunk& chunk, std::string_view frame) {
  return NeedsExtracting(chunk) ? frame : CutOut(chunk.location, frame);
}

// What has arrived so far of the two parts from which a chunk is rebuilt.
struct DeltaParts {
  std::optional<absl::StatusOr<std::string>> delta;
  std::optional<absl::StatusOr<std::string>> base;
};

absl::StatusOr<std::string> CopyPart(const StoredChunk& chunk,
                                     const absl::StatusOr<Buffer>& frame) {
  RETURN_IF_ERROR(frame.status());
  ASSIGN_OR_RETURN(const std::string_view part, CutOut(chunk.location, frame->view()));
  return std::string(part);
}

absl::StatusOr<Buffer> Rebuild(const absl::StatusOr<std::string>& delta,
                               const absl::StatusOr<std::string>& base, size_t length) {
  RETURN_IF_ERROR(delta.status());
  RETURN_IF_ERROR(Annotate(base.status(), "the base of a delta"));
  return ApplyDelta(*delta, *base, length);
}

// Reads a bounded amount of frames for the chunks from `next` on. Returns the first that is left.
size_t ReadSome(ChunkReader& reader, std::span<const StoredChunk> chunks, size_t next,
                const std::function<bool()>& cancelled, const ContentSink& sink) {
  constexpr uint64_t kStoredBytesAtOnce = 16 * kMiB;
  FrameList list;
  // For each frame: the chunks that need it, and whether they need it for their base.
  std::vector<std::vector<std::pair<size_t, bool>>> users;
  for (; next < chunks.size() && list.stored_bytes() < kStoredBytesAtOnce; ++next) {
    const FrameList::Sources sources = list.Add(chunks[next]);
    users.resize(list.frames().size());
    users[sources.own].emplace_back(next, false);
    if (NeedsRebuilding(chunks[next])) users[sources.base].emplace_back(next, true);
  }
  absl::flat_hash_map<size_t, DeltaParts> waiting;
  const auto receive = [&](const StoredChunk& frame, const absl::StatusOr<Buffer>& content) {
    for (const auto& [index, is_base] : users[list.IndexOf(frame)]) {
      const StoredChunk& chunk = chunks[index];
      if (!NeedsRebuilding(chunk)) {
        sink(index, content.ok() ? OwnPartOf(chunk, content->view()) : content.status());
        continue;
      }
      auto& [delta, base] = waiting[index];
      (is_base ? base : delta) = CopyPart(is_base ? *chunk.base : chunk, content);
      if (!delta || !base) continue;
      const absl::StatusOr<Buffer> rebuilt = Rebuild(*delta, *base, chunk.location.length());
      waiting.erase(index);
      sink(index,
           rebuilt.ok() ? absl::StatusOr<std::string_view>(rebuilt->view()) : rebuilt.status());
    }
  };
  reader.Read(list.frames(), ChunkForm::kContent, cancelled, receive);
  return next;
}

}  // namespace

FrameKey KeyOf(const StoredChunk& frame) {
  const pb::ChunkLocation& at = frame.location;
  return {at.stripe(), at.shard(), at.offset(), NeedsExtracting(frame) ? frame.id : ChunkId{}};
}

size_t FrameList::AddFrameOf(const StoredChunk& chunk) {
  const auto [known, is_new] = indexes_.try_emplace(KeyOf(chunk), frames_.size());
  if (!is_new) return known->second;
  const bool is_own_frame = IsLone(chunk.location) || NeedsExtracting(chunk);
  const StoredChunk& frame = frames_.emplace_back(
      is_own_frame ? chunk
                   : StoredChunk{IdOfFrame(chunk.location), FrameOf(chunk.location), chunk.stripe});
  content_bytes_ += frame.location.length();
  stored_bytes_ += StoredShare(frame.location);
  return known->second;
}

FrameList::Sources FrameList::Add(const StoredChunk& chunk) {
  const size_t own = AddFrameOf(chunk);
  return {own, NeedsRebuilding(chunk) ? AddFrameOf(*chunk.base) : own};
}

absl::StatusOr<std::string_view> Assemble(const StoredChunk& chunk, std::string_view own,
                                          std::string_view base, Buffer& rebuilt) {
  ASSIGN_OR_RETURN(own, OwnPartOf(chunk, own));
  if (!NeedsRebuilding(chunk)) return own;
  ASSIGN_OR_RETURN(base, CutOut(chunk.base->location, base));
  ASSIGN_OR_RETURN(rebuilt, ApplyDelta(own, base, chunk.location.length()));
  return rebuilt.view();
}

void ReadContent(ChunkReader& reader, std::span<const StoredChunk> chunks,
                 const std::function<bool()>& cancelled, const ContentSink& sink) {
  for (size_t next = 0; next < chunks.size();)
    next = ReadSome(reader, chunks, next, cancelled, sink);
}

}  // namespace evenfs
