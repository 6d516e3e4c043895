#include "backup/verify/group_check.h"

#include "absl/container/flat_hash_set.h"

namespace evenfs::backup {
namespace {

class GroupCheck {
 public:
  GroupCheck(FrameChecker& checker, const ChunkCatalog& catalog, std::span<const ChunkId> ids)
      : checker_(checker) {
    std::set<ChunkId> whole;
    for (const ChunkId id : ids) {
      const DescribedChunk* chunk = catalog.Find(id);
      if (chunk == nullptr || chunk->is_unused) continue;
      wanted_.push_back(chunk);
      const ChunkId base{chunk->location.base()};
      whole.insert(base == ChunkId{} ? id : base);
      if (base != ChunkId{}) deltas_[base].push_back({{*chunk}});
    }
    std::vector<const DescribedChunk*> chunks;
    for (const ChunkId id : whole) {
      const DescribedChunk* chunk = catalog.Find(id);
      if (chunk != nullptr && !IsDelta(chunk->location)) chunks.push_back(chunk);
    }
    frames_ = GroupByFrame(chunks);
  }

  Findings Run() && {
    constexpr uint64_t kBytesAtOnce = 8 * kMiB;
    for (auto next = frames_.begin(); next != frames_.end();) {
      std::vector<Frame> some;
      for (uint64_t bytes = 0; next != frames_.end() && bytes < kBytesAtOnce; ++next) {
        for (const DescribedChunk& chunk : next->chunks) {
          for (Frame& delta : deltas_[chunk.id])
            bytes += some.emplace_back(std::move(delta)).stored_bytes();
        }
        bytes += some.emplace_back(std::move(*next)).stored_bytes();
      }
      CheckSome(some);
    }
    for (const DescribedChunk* chunk : wanted_) {
      ++findings_.chunks;
      findings_.bytes += chunk->location.length();
      if (!right_.contains(chunk->id)) findings_.unreadable.push_back(chunk->id);
    }
    return std::move(findings_);
  }

 private:
  // The frames of deltas are checked as their bases come out of the others.
  void CheckSome(std::span<const Frame> frames) {
    std::vector<absl::StatusOr<Buffer>> stored = checker_.Fetch(frames);
    absl::flat_hash_map<uint64_t, std::vector<size_t>> by_base;
    for (size_t i = 0; i < frames.size(); ++i)
      by_base[frames[i].chunks[0].location.base()].push_back(i);
    const auto note_right = [&](const DescribedChunk& chunk, std::string_view) {
      right_.insert(chunk.id);
    };
    const auto use_as_base = [&](const DescribedChunk& chunk, std::string_view content) {
      right_.insert(chunk.id);
      const auto deltas = by_base.find(Raw(chunk.id));
      if (deltas == by_base.end()) return;
      for (const size_t i : deltas->second) CheckFrame(frames[i], stored[i], content, note_right);
    };
    for (const size_t i : by_base.at(0)) CheckFrame(frames[i], stored[i], "", use_as_base);
  }

  void CheckFrame(const Frame& frame, absl::StatusOr<Buffer>& stored, std::string_view base,
                  const FrameChecker::Visit& visit) {
    if (!stored.ok()) return;
    using Verdict = FrameChecker::Verdict;
    const Verdict verdict = checker_.Check(frame, *stored, base, visit);
    if (verdict.kind != Verdict::kForged && verdict.kind != Verdict::kWrong) return;
    for (const ChunkId id : verdict.is_right() ? std::vector{frame.chunks[0].id} : verdict.wrong) {
      pb::MarkDamageRequest::Finding& mark = findings_.marks.emplace_back();
      mark.set_chunk(Raw(id));
      mark.set_stripe(frame.chunks[0].location.stripe());
      mark.set_parity_is_right(verdict.is_right());
    }
  }

  FrameChecker& checker_;
  std::vector<const DescribedChunk*> wanted_;
  std::vector<Frame> frames_;                                // Those of whole chunks.
  absl::flat_hash_map<ChunkId, std::vector<Frame>> deltas_;  // By their bases.
  absl::flat_hash_set<ChunkId> right_;
  Findings findings_;
};

}  // namespace

void Findings::Add(const Findings& more) {
  chunks += more.chunks;
  bytes += more.bytes;
  unreadable.insert(unreadable.end(), more.unreadable.begin(), more.unreadable.end());
  marks.insert(marks.end(), more.marks.begin(), more.marks.end());
}

Findings CheckGroup(FrameChecker& checker, const ChunkCatalog& catalog,
                    std::span<const ChunkId> ids) {
  return GroupCheck(checker, catalog, ids).Run();
}

}  // namespace evenfs::backup
