#include "tools/simulate/chunk_store.h"

namespace evenfs::tools {

ChunkStore::ChunkStore(const pb::VolumeOptions& options, Forms forms)
    : makes_deltas_(forms.deltas && options.zstd_level() > 0),
      framer_(forms.frames ? FrameBytesFor(options) : 0, options.zstd_level(),
              [this](const PackedFrame& frame) { Keep(frame); }),
      search_({.find_indexed =
                   [this](Sketch sketch) {
                     const auto found = sketch_index_.find(IndexKeyOf(sketch));
                     return found == sketch_index_.end() ? ChunkId{} : found->second;
                   },
               .sketch_of =
                   [this](ChunkId id) {
                     return Raw(id) < committed_ ? chunks_[Raw(id)].sketch : Sketch{};
                   }}) {}

uint32_t ChunkStore::Add(std::string_view content) {
  const auto [known, is_new] =
      numbers_.try_emplace(Fingerprint::Of(content), static_cast<uint32_t>(chunks_.size()));
  const uint32_t number = known->second;
  if (!is_new) {
    search_.Follow(ChunkId{chunks_[number].base});
    return number;
  }
  distinct_bytes_ += content.size();
  const Sketch sketch = makes_deltas_ ? SketchOf(content) : Sketch{};
  // Nothing that this search reads can fail.
  if (const ChunkId base = *search_.Find(sketch); base != ChunkId{}) {
    chunks_.push_back({.base = static_cast<uint32_t>(Raw(base))});
  } else {
    chunks_.push_back({.base = number, .arc = known->first.arc(), .sketch = sketch});
    framer_.Add(number, content);
  }
  return number;
}

void ChunkStore::Keep(const PackedFrame& frame) {
  const auto number = static_cast<uint32_t>(frames_.size());
  frames_.push_back(
      {number, frame.packed.location.stored_length(), chunks_[frame.members[0].number].arc});
  for (const PackedFrame::Member& member : frame.members) chunks_[member.number].frame = number;
}

void ChunkStore::EndBackup() {
  framer_.Flush();
  for (; committed_ < chunks_.size(); ++committed_) {
    if (const Sketch sketch = chunks_[committed_].sketch; sketch != Sketch{})
      sketch_index_[IndexKeyOf(sketch)] = ChunkId{committed_};
  }
}

}  // namespace evenfs::tools
