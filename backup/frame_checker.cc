#include "backup/frame_checker.h"

#include "common/chunk/delta.h"

namespace evenfs::backup {

std::vector<absl::StatusOr<Buffer>> FrameChecker::Fetch(std::span<const Frame> frames) {
  constexpr uint64_t kFetchesInWindow = 4;
  TransferWindow& window = nodes_.downlink();
  const Deadline waiting(absl::InfiniteDuration(), cancelled_);
  std::vector<absl::StatusOr<Buffer>> fetched;
  while (fetched.size() < frames.size()) {
    const size_t first = fetched.size();
    const uint64_t limit = window.size() / kFetchesInWindow;
    std::vector<StoredChunk> wanted;
    uint64_t bytes = 0;
    for (; fetched.size() < frames.size() && bytes < limit;
         fetched.emplace_back(absl::CancelledError("interrupted")))
      bytes += wanted.emplace_back(frames[fetched.size()].AsChunk()).location.stored_length();
    while (!window.HasRoom(bytes) && (window.in_flight() > 0 || !window.IsWithinLimit())) {
      if (!waiting.Pause(absl::Milliseconds(2)).ok()) break;
    }
    if (waiting.Cancelled()) continue;
    // The id is used only to find the frame's place in the result.
    for (size_t i = 0; i < wanted.size(); ++i) wanted[i].id = ChunkId{first + i};
    const absl::Time began = MonotonicNow();
    window.Begin(bytes);
    reader_.Read(wanted, ChunkForm::kAsStored, cancelled_,
                 [&](const StoredChunk& frame, absl::StatusOr<Buffer> stored) {
                   window.End(frame.location.stored_length(), began, stored.ok());
                   fetched[Raw(frame.id)] = std::move(stored);
                 });
  }
  return fetched;
}

std::vector<const DescribedChunk*> FrameChecker::FindWrong(
    const Frame& frame, std::span<const DescribedChunk* const> suspects, std::string_view stored,
    std::string_view base, const Visit& visit) const {
  const StoredChunk whole = frame.AsChunk();
  const absl::StatusOr<Buffer> content =
      cipher_ != nullptr ? cipher_->Unpack(whole.fingerprint, stored, whole.location)
                         : UnpackChunk(stored, whole.location);
  const auto is_right = [&](const DescribedChunk& chunk) {
    absl::StatusOr<std::string_view> part =
        content.ok() ? CutOut(chunk.location, content->view()) : content.status();
    absl::StatusOr<Buffer> rebuilt;
    if (part.ok() && frame.is_delta()) {
      rebuilt = ApplyDelta(*part, base, chunk.location.length());
      part = rebuilt.ok() ? absl::StatusOr<std::string_view>(rebuilt->view()) : rebuilt.status();
    }
    if (!part.ok() || VolumeFingerprint(cipher_, *part) != chunk.fingerprint) return false;
    if (visit) visit(chunk, *part);
    return true;
  };
  std::vector<const DescribedChunk*> wrong;
  for (const DescribedChunk* chunk : suspects) {
    if (!is_right(*chunk)) wrong.push_back(chunk);
  }
  return wrong;
}

// No node has the id 0, so the reader decodes the frame from the stripe's other shards.
absl::StatusOr<Buffer> FrameChecker::DecodeFromOthers(const Frame& frame) {
  StoredChunk without = frame.AsChunk();
  auto stripe = std::make_shared<pb::Stripe>(*without.stripe);
  stripe->mutable_shards(static_cast<int>(without.location.shard()))->set_node(0);
  without.stripe = std::move(stripe);
  absl::StatusOr<Buffer> decoded;
  ChunkReader(nodes_, /*hedge=*/false)
      .Read(
          {&without, 1}, ChunkForm::kAsStored, cancelled_,
          [&](const StoredChunk&, absl::StatusOr<Buffer> stored) { decoded = std::move(stored); });
  return decoded;
}

FrameChecker::Verdict FrameChecker::Check(const Frame& frame, Buffer& stored, std::string_view base,
                                          const Visit& visit) {
  std::vector<const DescribedChunk*> wrong;
  wrong.reserve(frame.chunks.size());
  for (const DescribedChunk& chunk : frame.chunks) wrong.push_back(&chunk);
  wrong = FindWrong(frame, wrong, stored.view(), base, visit);
  if (wrong.empty()) return {};
  absl::StatusOr<Buffer> decoded = DecodeFromOthers(frame);
  Verdict verdict{decoded.ok() && decoded->view() == stored.view() ? Verdict::kWrong
                                                                   : Verdict::kUndecided};
  if (decoded.ok() && verdict.kind != Verdict::kWrong) {
    wrong = FindWrong(frame, wrong, decoded->view(), base, visit);
    if (wrong.empty()) verdict.kind = Verdict::kForged;
    if (wrong.empty()) stored = *std::move(decoded);
  }
  for (const DescribedChunk* chunk : wrong) verdict.wrong.push_back(chunk->id);
  return verdict;
}

}  // namespace evenfs::backup
