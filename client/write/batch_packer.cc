#include "client/write/batch_packer.h"

#include <algorithm>

namespace evenfs::client {

std::vector<pb::ChunkLocation> BatchPacker::Frame::Locations() const {
  if (base != nullptr) return {DeltaIn(packed.location, Raw(base->id), members[0].length)};
  std::vector<pb::ChunkLocation> locations;
  locations.reserve(members.size());
  for (uint32_t offset = 0; const PackedFrame::Member& member : members) {
    locations.push_back(PartOf(packed.location, offset, member.length));
    offset += member.length;
  }
  return locations;
}

absl::Status BatchPacker::ForEachRun(
    std::span<const NewChunk> chunks,
    const std::function<absl::Status(std::span<const NewChunk>)>& work) const {
  // No frame spans two runs, so a run has room for several.
  constexpr uint64_t kRunBytes = 4 * kMiB;
  TaskGroup tasks(workers_);
  while (!chunks.empty()) {
    size_t count = 0;
    for (uint64_t bytes = 0; count < chunks.size() && bytes < kRunBytes; ++count)
      bytes += chunked_.chunks[chunks[count].position].length;
    tasks.Run([&, run = chunks.first(count)] {
      return deadline_.Cancelled() ? absl::CancelledError("interrupted") : work(run);
    });
    chunks = chunks.subspan(count);
  }
  return tasks.Wait();
}

absl::Status BatchPacker::MakeDeltas(std::span<const NewChunk> chunks) {
  std::vector<NewChunk> fresh;
  std::ranges::copy_if(chunks, std::back_inserter(fresh), [&](const NewChunk& chunk) {
    return chunk.form == Form::kDelta && !has_sought_base_[chunk.position];
  });
  RETURN_IF_ERROR(ForEachRun(fresh, [&](std::span<const NewChunk> run) {
    const ChunkCipher* cipher = server_.cipher();
    std::string content;
    for (const NewChunk& chunk : run) {
      if (chunked_.chunks[chunk.position].length < kMinSketchedBytes) continue;
      RETURN_IF_ERROR(chunked_.Read(chunked_.chunks[chunk.position], content));
      sketches_[chunk.position] =
          cipher == nullptr ? SketchOf(content) : cipher->KeyedSketch(content);
    }
    return absl::OkStatus();
  }));
  std::vector<DeltaMaker::Candidate> candidates;
  for (const NewChunk& chunk : fresh) {
    has_sought_base_[chunk.position] = true;
    candidates.push_back({chunk.position, sketches_[chunk.position], chunk.anchor});
  }
  if (std::ranges::count(candidates, Sketch{}, &DeltaMaker::Candidate::sketch) ==
      std::ssize(candidates))
    return absl::OkStatus();
  pb::FindBasesRequest request;
  *request.mutable_session() = session_;
  request.set_batch(chunked_.batch->number);
  SetBinding(chunks[0].pool, request);
  ASSIGN_OR_RETURN(
      auto deltas,
      DeltaMaker(chunked_, server_, workers_, deadline_).Make(std::move(request), candidates));
  for (DeltaMaker::Delta& delta : deltas) {
    const uint32_t position = delta.position;
    deltas_[position] = std::move(delta);
  }
  return absl::OkStatus();
}

absl::Status BatchPacker::PackWhole(std::span<const NewChunk> chunks,
                                    std::vector<Frame>& frames) const {
  const pb::VolumeOptions& options = server_.volume().options();
  const ChunkCipher* cipher = server_.cipher();
  absl::Mutex mutex;
  const auto keep = [&](PackedFrame frame) {
    if (cipher != nullptr && frame.members.size() == 1) {
      frame.packed = cipher->Encrypt(chunked_.chunks[frame.members[0].number].fingerprint,
                                     std::move(frame.packed));
    } else if (cipher != nullptr) {
      frame.packed = cipher->EncryptFrame(std::move(frame.packed));
    }
    const absl::MutexLock lock(&mutex);
    frames.push_back({std::move(frame.packed), std::move(frame.members), chunks[0].pool});
  };
  return ForEachRun(chunks, [&](std::span<const NewChunk> run) {
    Framer framer(FrameBytesFor(options), options.zstd_level(), keep);
    std::string content;
    for (const NewChunk& chunk : run) {
      RETURN_IF_ERROR(chunked_.Read(chunked_.chunks[chunk.position], content));
      chunk.form == Form::kLone ? framer.AddAlone(chunk.position, content)
                                : framer.Add(chunk.position, content);
    }
    framer.Flush();
    return absl::OkStatus();
  });
}

absl::StatusOr<std::vector<BatchPacker::Frame>> BatchPacker::Pack(
    std::span<const NewChunk> chunks) {
  std::map<PoolBinding, std::vector<NewChunk>> by_pool;
  for (const NewChunk& chunk : chunks) by_pool[chunk.pool].push_back(chunk);
  std::vector<Frame> frames;
  for (const auto& [pool, bound] : by_pool) {
    RETURN_IF_ERROR(MakeDeltas(bound));
    std::vector<NewChunk> whole;
    for (const NewChunk& chunk : bound) {
      const auto delta = deltas_.find(chunk.position);
      if (chunk.form != Form::kDelta || delta == deltas_.end()) {
        whole.push_back(chunk);
        continue;
      }
      frames.push_back({delta->second.frame,
                        {{chunk.position, chunked_.chunks[chunk.position].length}},
                        pool,
                        delta->second.base});
    }
    RETURN_IF_ERROR(PackWhole(whole, frames));
  }
  std::ranges::sort(frames, {}, [](const Frame& frame) { return frame.members[0].number; });
  return frames;
}

}  // namespace evenfs::client
