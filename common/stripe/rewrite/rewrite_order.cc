#include "common/stripe/rewrite/rewrite_order.h"

#include <map>

#include "common/chunk/chunker.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/read/frame_list.h"
#include "common/stripe/rewrite/transfers.h"
#include "common/stripe/stripe_writer.h"

namespace evenfs {
namespace {

using StripePlan = pb::PlaceChunksResponse::StripePlan;

// How much content is held in memory for repacking.
constexpr uint64_t kRepackedBytesAtOnce = 16 * kMiB;

// Something that the order's plans place: a frame to copy, or chunks to pack into a new one.
struct Item {
  std::vector<StoredChunk> chunks;
  bool is_repack = false;
  int first_location = 0;  // Where the response has the new locations of the chunks.
};

// An item that is ready to be stored.
struct ReadyItem {
  struct Member {
    int location = 0;  // An index into the response's locations.
    uint32_t offset = 0;
    uint32_t length = 0;
  };

  PackedChunk frame;
  std::vector<Member> members;
};

absl::StatusOr<std::vector<Item>> ListItems(const pb::RewriteChunksRequest& request) {
  ASSIGN_OR_RETURN(SharedStripes stripes, ShareStripes(request.sources()));
  ASSIGN_OR_RETURN(const SharedStripes base_stripes, ShareStripes(request.base_stripes()));
  stripes.insert(base_stripes.begin(), base_stripes.end());
  std::vector<Item> items;
  int locations = 0;
  for (const pb::ChunkLocation& location : request.chunks()) {
    const auto stripe = stripes.find(location.stripe());
    if (stripe == stripes.end()) return absl::InvalidArgumentError("a chunk is in no stripe");
    RETURN_IF_ERROR(ValidateLocation(location, *stripe->second));
    items.push_back({{{ChunkId{items.size()}, location, stripe->second}}, false, locations++});
  }
  for (const pb::RewriteChunksRequest::Repack& repack : request.repacks()) {
    Item& item = items.emplace_back(Item{.is_repack = true, .first_location = locations});
    uint64_t bytes = 0;
    for (const pb::Recipes::Chunk& chunk : repack.chunks()) {
      ASSIGN_OR_RETURN(item.chunks.emplace_back(), ResolveChunk(chunk, stripes));
      bytes += chunk.location().length();
    }
    if (bytes == 0 || bytes > kMaxChunkBytes)
      return absl::InvalidArgumentError("a frame would be empty or too large");
    locations += repack.chunks_size();
  }
  return items;
}

absl::Status ValidatePlan(const StripePlan& plan, size_t items) {
  absl::flat_hash_set<uint32_t> nodes(plan.parity_nodes().begin(), plan.parity_nodes().end());
  absl::flat_hash_set<uint32_t> placed;
  bool valid = !plan.parity_nodes().empty();
  for (const auto& shard : plan.data()) {
    nodes.insert(shard.node());
    for (const uint32_t index : shard.chunks())
      valid &= index < items && placed.insert(index).second;
  }
  if (valid && nodes.size() <= kMaxShards &&
      std::cmp_equal(nodes.size(), plan.data_size() + plan.parity_nodes_size())) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError("a stripe's plan is malformed");
}

// Writes one new stripe. Stripes are written one at a time, which bounds the memory.
class StripeRewrite {
 public:
  StripeRewrite(NodeDirectory& nodes, const ChunkCipher* cipher, OwnShards* own,
                const std::function<bool()>& cancelled, const pb::RewriteChunksRequest& request,
                std::span<const Item> items, pb::RewriteChunksResponse& response)
      : cipher_(cipher),
        cancelled_(cancelled),
        request_(request),
        items_(items),
        response_(response),
        reader_(nodes, /*hedge=*/false, cipher),
        transfers_(nodes, NodeId{request.worker()}, own, cancelled) {}

  void Run(const StripePlan& plan) {
    std::vector<StoredChunk> copies;
    std::vector<uint32_t> repacks;
    uint64_t bytes = 0;
    for (const auto& shard : plan.data()) {
      for (const uint32_t index : shard.chunks()) {
        if (!items_[index].is_repack) {
          copies.push_back(items_[index].chunks[0]);
          continue;
        }
        repacks.push_back(index);
        for (const StoredChunk& chunk : items_[index].chunks) bytes += chunk.location.length();
        if (bytes < kRepackedBytesAtOnce) continue;
        Repack(std::exchange(repacks, {}));
        bytes = 0;
      }
    }
    Repack(repacks);
    Copy(copies);
    DropOverflow(plan);
    if (!ready_.empty()) Write(plan);
  }

 private:
  void Copy(std::span<const StoredChunk> frames) {
    const auto keep = [&](const StoredChunk& frame, absl::StatusOr<std::string> bytes) {
      if (!bytes.ok()) return response_.set_read_error(Message(bytes.status()));
      const auto index = static_cast<uint32_t>(Raw(frame.id));
      ready_[index] = {{*std::move(bytes), frame.location},
                       {{items_[index].first_location, 0, frame.location.length()}}};
    };
    transfers_.ReadFrames(reader_, frames, keep);
  }

  // The new frame gets a new checksum, which would vouch for wrong bytes as well as for right ones.
  // So each chunk is checked against its fingerprint first. One that fails is left where it is.
  void Repack(std::span<const uint32_t> indexes) {
    std::vector<StoredChunk> chunks;
    for (const uint32_t index : indexes)
      chunks.insert(chunks.end(), items_[index].chunks.begin(), items_[index].chunks.end());
    std::vector<std::string> contents(chunks.size());
    ReadContent(reader_, chunks, cancelled_, [&](size_t i, absl::StatusOr<std::string_view> read) {
      if (read.ok() && VolumeFingerprint(cipher_, *read) != chunks[i].fingerprint)
        read = absl::DataLossError("a chunk does not match its fingerprint");
      read.ok() ? void(contents[i] = *read) : response_.set_read_error(Message(read.status()));
    });
    std::span<const std::string> rest = contents;
    for (const uint32_t index : indexes) {
      Pack(index, rest.first(items_[index].chunks.size()));
      rest = rest.subspan(items_[index].chunks.size());
    }
  }

  void Pack(uint32_t index, std::span<const std::string> contents) {
    const Item& item = items_[index];
    std::string content;
    std::vector<ReadyItem::Member> members;
    for (int location = item.first_location; const std::string& chunk : contents) {
      if (!chunk.empty()) {
        members.push_back(
            {location, static_cast<uint32_t>(content.size()), static_cast<uint32_t>(chunk.size())});
      }
      content += chunk;
      ++location;
    }
    if (members.empty()) return;
    PackedChunk frame = PackChunk(content, request_.zstd_level());
    if (cipher_ != nullptr) {
      const StoredChunk& first = item.chunks[members[0].location - item.first_location];
      frame = members.size() == 1 ? cipher_->Encrypt(first.fingerprint, std::move(frame))
                                  : cipher_->EncryptFrame(std::move(frame));
    }
    ready_[index] = {std::move(frame), std::move(members)};
  }

  // The server could only estimate the sizes of new frames. What does not fit stays where it is.
  void DropOverflow(const StripePlan& plan) {
    for (const auto& shard : plan.data()) {
      uint64_t bytes = 0;
      for (const uint32_t index : shard.chunks()) {
        if (ready_.contains(index)) bytes += ready_.at(index).frame.bytes.size();
        if (bytes > kMaxShardBytes) ready_.erase(index);
      }
    }
  }

  void Write(const StripePlan& plan) {
    const EncodedStripe encoded = AssembleStripe(plan, [&](uint32_t index) {
      return ready_.contains(index) ? &ready_.at(index).frame : nullptr;
    });
    const std::vector<WriteFailure> failures = transfers_.Write(encoded, request_.use_reserve());
    for (const WriteFailure& failure : failures)
      (*response_.mutable_write_errors())[Raw(failure.node)] = Message(failure.status);
    if (!failures.empty()) return;
    *response_.add_stripes() = encoded.stripe;
    for (const auto& [index, item] : ready_) {
      for (const auto [location, offset, length] : item.members)
        *response_.mutable_locations(location) = PartOf(item.frame.location, offset, length);
    }
  }

  const ChunkCipher* const cipher_;
  const std::function<bool()>& cancelled_;
  const pb::RewriteChunksRequest& request_;
  const std::span<const Item> items_;
  pb::RewriteChunksResponse& response_;
  ChunkReader reader_;
  const Transfers transfers_;
  std::map<uint32_t, ReadyItem> ready_;  // By the index of the item.
};

}  // namespace

absl::Status RewriteChunks(NodeDirectory& nodes, const ChunkCipher* cipher, OwnShards* own,
                           const std::function<bool()>& cancelled,
                           const pb::RewriteChunksRequest& request,
                           pb::RewriteChunksResponse& response) {
  ASSIGN_OR_RETURN(const std::vector<Item> items, ListItems(request));
  for (const Item& item : items) {
    for (size_t i = 0; i < item.chunks.size(); ++i) response.add_locations();
  }
  for (const StripePlan& plan : request.plans()) {
    RETURN_IF_ERROR(ValidatePlan(plan, items.size()));
    if (response.write_errors().empty())
      StripeRewrite(nodes, cipher, own, cancelled, request, items, response).Run(plan);
  }
  for (const uint64_t stripe : nodes.TakeSuspects()) response.add_suspect_stripes(stripe);
  return absl::OkStatus();
}

}  // namespace evenfs
