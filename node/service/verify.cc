#include <algorithm>

#include "common/chunk/delta.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/read/frame_list.h"
#include "common/stripe/read/range_fetch.h"
#include "common/stripe/read/shard_reader.h"
#include "node/service/peer_work.h"

namespace evenfs::node {
namespace {

absl::StatusOr<std::vector<std::string>> FetchStripe(const Peers& peers, const pb::Stripe& stripe) {
  std::vector<ShardRange> ranges;
  for (const pb::Shard& shard : stripe.shards()) {
    ranges.push_back({&stripe, static_cast<uint32_t>(ranges.size()), 0, shard.length()});
  }
  std::vector<std::string> shards(ranges.size());
  absl::Status status;
  FetchRanges(peers.nodes, ranges, peers.cancelled,
              [&](size_t index, absl::StatusOr<std::string> bytes) {
                if (bytes.ok() && !IsIntactShard(*bytes, stripe, ranges[index].shard)) {
                  bytes = absl::DataLossError("a shard fails its writer's checksum");
                }
                status.Update(bytes.status());
                if (bytes.ok()) shards[index] = *std::move(bytes);
              });
  RETURN_IF_ERROR(status);
  return shards;
}

// Returns a mask, by shard index, of the parity shards that do not match the data shards.
uint64_t FindWrongParity(const ErasureCode& code, std::span<const std::string> shards, uint32_t k) {
  const auto parity =
      code.Encode(std::vector<std::string_view>(shards.begin(), shards.begin() + k));
  uint64_t wrong = 0;
  for (uint32_t index = k; index < shards.size(); ++index) {
    if (parity[index - k] != shards[index]) wrong |= uint64_t{1} << index;
  }
  return wrong;
}

// Returns the one data shard that is inconsistent with all the other shards. Finding it takes at
// least two parity shards.
absl::StatusOr<uint32_t> FindForgedShard(const ErasureCode& code, std::vector<std::string> shards,
                                         uint32_t k) {
  for (uint32_t suspect = 0; suspect < k && shards.size() >= k + 2; ++suspect) {
    std::vector<ErasureCode::KnownShard> others;
    for (uint32_t index = 0; index <= k; ++index) {
      if (index != suspect) others.push_back({index, shards[index]});
    }
    ASSIGN_OR_RETURN(std::string decoded, code.Decode(others, suspect, shards[suspect].size()));
    std::swap(shards[suspect], decoded);
    if (FindWrongParity(code, shards, k) == 0) return suspect;
    std::swap(shards[suspect], decoded);
  }
  return absl::DataLossError(
      "a stripe's parity contradicts its data, and only the key could tell which is wrong; read "
      "the files through a mount, and copy them anew");
}

// Checks the chunks of one stripe, whose shards have been fetched, against their fingerprints.
class ChunkVerifier {
 public:
  ChunkVerifier(const Peers& peers, const pb::VerifyStripeRequest& request,
                std::span<const std::string> shards, pb::VerifyStripeResponse& response)
      : peers_(peers), request_(request), shards_(shards), response_(response) {}

  // Returns a mask of the data shards that have a chunk which is wrong.
  absl::StatusOr<uint64_t> Run() {
    constexpr uint64_t kBaseBytesAtOnce = 32 * kMiB;
    ASSIGN_OR_RETURN(const SharedStripes stripes, ShareStripes(request_.bases().stripes()));
    absl::flat_hash_map<uint64_t, StoredChunk> bases;
    for (const pb::Recipes::Chunk& base : request_.bases().chunks()) {
      ASSIGN_OR_RETURN(bases[base.id()], ResolveChunk(base, stripes));
    }
    uint64_t base_bytes = 0;
    for (int position = 0; position < request_.chunks_size(); ++position) {
      const pb::ChunkLocation& at = request_.chunks(position).location();
      RETURN_IF_ERROR(ValidateLocation(at, request_.stripe()));
      if (IsEncrypted(at) && IsIntact(StoredBytesOf(at), at)) continue;
      const absl::StatusOr<std::string_view> part = PartOfFrame(at);
      if (!part.ok()) {
        NoteWrong(position, /*is_false=*/false);
      } else if (!IsDelta(at)) {
        CheckContent(position, *part);
      } else if (const auto base = bases.find(at.base()); base != bases.end()) {
        deltas_.emplace_back(position, *part);
        base_bytes += bases_.emplace_back(base->second).location.length();
        if (base_bytes < kBaseBytesAtOnce) continue;
        CheckDeltas();
        base_bytes = 0;
      }
    }
    CheckDeltas();
    return wrong_;
  }

 private:
  std::string_view StoredBytesOf(const pb::ChunkLocation& at) const {
    return std::string_view(shards_[at.shard()]).substr(at.offset(), at.stored_length());
  }

  // The chunks of a frame mostly follow each other, so the last frame is kept.
  absl::StatusOr<std::string_view> PartOfFrame(const pb::ChunkLocation& at) {
    if (!ShareFrame(std::exchange(last_, at), at))
      frame_ = UnpackChunk(StoredBytesOf(at), FrameOf(at));
    RETURN_IF_ERROR(frame_.status());
    return CutOut(at, frame_->view());
  }

  // A delta is not blamed for a base that is unreadable or wrong. The base's own stripe is.
  void CheckDeltas() {
    ChunkReader reader(peers_.nodes, /*hedge=*/false);
    ReadContent(
        reader, bases_, peers_.cancelled, [&](size_t index, absl::StatusOr<std::string_view> base) {
          if (base.ok() && Fingerprint::Of(*base) != bases_[index].fingerprint)
            base = absl::DataLossError("it does not match its fingerprint");
          if (!base.ok())
            return response_.set_base_error("the base of a delta: " + Message(base.status()));
          const auto& [position, delta] = deltas_[index];
          const absl::StatusOr<Buffer> content =
              ApplyDelta(delta, *base, request_.chunks(position).location().length());
          CheckContent(position, content.ok() ? content->view() : "");
        });
    deltas_.clear();
    bases_.clear();
  }

  void CheckContent(int position, std::string_view content) {
    if (Fingerprint::Of(content).bytes() != request_.chunks(position).fingerprint())
      NoteWrong(position, /*is_false=*/true);
  }

  void NoteWrong(int position, bool is_false) {
    wrong_ |= uint64_t{1} << request_.chunks(position).location().shard();
    if (is_false) response_.add_false_chunks(position);
  }

  const Peers& peers_;
  const pb::VerifyStripeRequest& request_;
  const std::span<const std::string> shards_;
  pb::VerifyStripeResponse& response_;
  pb::ChunkLocation last_;
  absl::StatusOr<Buffer> frame_;
  // The deltas that wait to be checked, each with its position, and their bases.
  std::vector<std::pair<int, std::string>> deltas_;
  std::vector<StoredChunk> bases_;
  uint64_t wrong_ = 0;
};

}  // namespace

absl::Status VerifyStripe(const Peers& peers, const pb::VerifyStripeRequest& request,
                          pb::VerifyStripeResponse& response) {
  const pb::Stripe& stripe = request.stripe();
  ASSIGN_OR_RETURN(const ErasureCode code, ErasureCode::Of(stripe));
  const absl::StatusOr<std::vector<std::string>> shards = FetchStripe(peers, stripe);
  response.set_read_error(Message(shards.status()));
  if (!shards.ok()) return absl::OkStatus();

  const uint32_t k = stripe.data_shards();
  const uint64_t all_parity = (~uint64_t{0} >> (kMaxShards - shards->size())) >> k << k;
  const uint64_t wrong_parity = FindWrongParity(code, *shards, k);
  // Encrypted chunks cannot be checked against their fingerprints here. Recomputing the parity from
  // forged data would destroy the only way to decode the true data.
  if (wrong_parity == all_parity && !request.chunks().empty() &&
      IsEncrypted(request.chunks(0).location())) {
    const absl::StatusOr<uint32_t> forged = FindForgedShard(code, *shards, k);
    response.set_read_error(Message(forged.status()));
    if (forged.ok()) response.set_forged_shards(uint64_t{1} << *forged);
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const uint64_t wrong_data,
                   ChunkVerifier(peers, request, *shards, response).Run());
  // The parity either agrees with the wrong bytes, or has been counted as wrong already.
  response.set_wrong_shards(wrong_data == 0 ? wrong_parity : wrong_data | all_parity);
  return absl::OkStatus();
}

}  // namespace evenfs::node
