#include "node/service/shard_service.h"

#include "common/base/units.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/grants.h"
#include "common/stripe/read/frame_list.h"
#include "common/stripe/read/granted_read.h"
#include "common/stripe/read/shard_reader.h"
#include "common/stripe/stored_chunk.h"
#include "common/text/quantities.h"

namespace evenfs::node {
namespace {

constexpr int kMaxRanges = 4096;
constexpr uint64_t kMaxReadBytes = 80 * kMiB;

absl::Status CheckReadSize(int ranges, uint64_t bytes) {
  if (ranges <= kMaxRanges && bytes <= kMaxReadBytes) return absl::OkStatus();
  return Error(Code::kInvalidArgument, "a call may ask for {} ranges and {} at most", kMaxRanges,
               FormatSize(kMaxReadBytes));
}

absl::Status NotGranted(uint64_t stripe) {
  return Error(Code::kPermissionDenied,
               "the server has not granted this mount that access to stripe {}", stripe);
}

absl::Status CheckMountMayPut(const rpc::Caller& mount, const pb::PutShardRequest& first) {
  const pb::Stripe& stripe = first.header().stripe();
  const bool allowed = WriteGrant(mount, StripeId{stripe.id()}).Equals(first.grant()) &&
                       stripe.scope() == Raw(mount.scope) && !stripe.has_backup() &&
                       !first.options().use_reserve();
  return allowed ? absl::OkStatus() : NotGranted(stripe.id());
}

bool MayRead(const rpc::Caller& caller, const pb::Stripe& stripe) {
  if (caller.is_confined()) return stripe.scope() == Raw(caller.scope);
  return !caller.is_mount() || !stripe.has_backup();
}

absl::StatusOr<StoredChunk> ResolveGranted(const pb::ReadGrantedRequest::Chunk& granted,
                                           const SharedStripes& stripes) {
  pb::Recipes::Chunk chunk;
  *chunk.mutable_location() = granted.location();
  *chunk.mutable_base() = granted.base();
  return ResolveChunk(chunk, stripes);
}

void AddResult(absl::StatusOr<std::string> data, uint64_t stripe, uint32_t index,
               pb::ReadRangesResponse& response) {
  pb::ReadRangesResponse::Result& result = *response.add_results();
  if (data.ok()) return result.set_data(*std::move(data));
  LogIfError(data.status(), fmt::format("shard {} of stripe {}", index, stripe));
  result.set_error_code(data.status().raw_code());
  result.set_error(Message(data.status()));
}

}  // namespace

rpc::Methods ShardService::Methods() {
  const auto put = [this](rpc::Call& call) {
    absl::Status status = PutShard(call);
    reporter_.due().Signal();
    LogIfError(status, "cannot store a shard");
    if (status.ok()) call.Write(pb::PutShardResponse());
    return status;
  };
  return {{pb::PutShardRequest::descriptor(), put},
          rpc::Unary(this, &ShardService::ReadRanges),
          rpc::Unary(this, &ShardService::ReadGranted)};
}

absl::Status ShardService::PutShard(rpc::Call& call) {
  pb::PutShardRequest message;
  absl::StatusOr<bool> more = call.Read(message);
  RETURN_IF_ERROR(more.status());
  if (!*more) return absl::InvalidArgumentError("the stream is empty");
  const pb::ShardHeader header = message.header();
  RETURN_IF_ERROR(membership_.CheckVolume(header.volume()));
  if (call.caller().is_mount()) RETURN_IF_ERROR(CheckMountMayPut(call.caller(), message));
  if (!message.maintenance()) reporter_.NoteMountCall();
  if (!message.maintenance() && std::cmp_less(header.index(), header.stripe().shards_size()))
    reporter_.NoteReceived(header.stripe().shards(static_cast<int>(header.index())).length());
  if (message.options().has_log_position()) {
    if (call.caller().role != pb::ROLE_SERVER && call.caller().role != pb::ROLE_UNSPECIFIED)
      return absl::PermissionDeniedError("only the server may say how far the volume has got");
    RETURN_IF_ERROR(store_.DrawOnReserve());
    RETURN_IF_ERROR(membership_.Observe(message.options().log_position()));
    RETURN_IF_ERROR(membership_.Save());
  }
  bool first = true;
  const auto source = [&]() -> std::string_view {
    if (std::exchange(first, false) && !message.payload().empty()) return message.payload();
    more = call.Read(message);
    return more.value_or(false) ? message.payload() : std::string_view();
  };
  // A mount must never replace a shard: its grant stays valid after the stripe is committed, and it
  // could easily forge data with the same CRC.
  const ShardStore::PutOptions options{.use_reserve = message.options().use_reserve(),
                                       .replace = !call.caller().is_mount(),
                                       .drop_cache = message.maintenance()};
  absl::Status stored = store_.Put(header, options, source);
  RETURN_IF_ERROR(more.status());
  return stored;
}

absl::Status ShardService::ReadRanges(const rpc::Call& call, const pb::ReadRangesRequest& request,
                                      pb::ReadRangesResponse& response) {
  RETURN_IF_ERROR(membership_.CheckVolume(request.volume()));
  if (!request.maintenance()) reporter_.NoteMountCall();
  uint64_t bytes = 0;
  for (const pb::ShardRange& range : request.ranges()) bytes += range.length();
  RETURN_IF_ERROR(CheckReadSize(request.ranges_size(), bytes));
  if (!request.maintenance()) reporter_.NoteSent(bytes);
  absl::StatusOr<ShardReader> shard;
  for (const pb::ShardRange& range : request.ranges()) {
    if (!shard.ok() || shard->header().stripe().id() != range.stripe() ||
        shard->header().index() != range.index()) {
      shard = store_.OpenShard(request.volume(), StripeId{range.stripe()}, range.index());
    }
    if (shard.ok() && !MayRead(call.caller(), shard->header().stripe()))
      return NotGranted(range.stripe());
    AddResult(shard.ok() ? shard->Read(range.offset(), range.length()) : shard.status(),
              range.stripe(), range.index(), response);
  }
  return absl::OkStatus();
}

absl::Status ShardService::ReadGranted(const rpc::Call& call, const pb::ReadGrantedRequest& request,
                                       pb::ReadRangesResponse& response) {
  RETURN_IF_ERROR(membership_.CheckVolume(request.volume()));
  reporter_.NoteMountCall();
  ASSIGN_OR_RETURN(const SharedStripes stripes, ShareStripes(request.stripes()));
  std::vector<StoredChunk> to_extract;
  uint64_t bytes = 0;
  for (const pb::ReadGrantedRequest::Chunk& chunk : request.chunks()) {
    const bool is_lone = IsLone(chunk.location());
    if (!is_lone) {
      ASSIGN_OR_RETURN(to_extract.emplace_back(), ResolveGranted(chunk, stripes));
    }
    const Key grant = is_lone ? ReadGrant(call.caller(), chunk.location())
                              : ExtractGrant(call.caller(), to_extract.back());
    if (call.caller().is_mount() && !grant.Equals(chunk.grant()))
      return NotGranted(chunk.location().stripe());
    bytes += MaxGrantedBytes(chunk.location());
  }
  RETURN_IF_ERROR(CheckReadSize(request.chunks_size(), bytes));
  reporter_.NoteSent(bytes);
  ASSIGN_OR_RETURN(auto extracted, Extract(call, to_extract));
  for (auto next = extracted.begin();
       const pb::ReadGrantedRequest::Chunk& chunk : request.chunks()) {
    if (call.Cancelled()) return absl::CancelledError("interrupted");
    AddResult(
        IsLone(chunk.location()) ? ReadOrDecode(call, request.volume(), chunk) : std::move(*next++),
        chunk.location().stripe(), chunk.index(), response);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<absl::StatusOr<std::string>>> ShardService::Extract(
    const rpc::Call& call, std::span<const StoredChunk> chunks) {
  std::vector<absl::StatusOr<std::string>> results(chunks.size());
  if (chunks.empty()) return results;
  ASSIGN_OR_RETURN(const Peers peers, peers_.Ask(call.cancelled()));
  ChunkReader reader(peers.nodes, /*hedge=*/true);
  ReadContent(reader, chunks, peers.cancelled,
              [&](size_t index, const absl::StatusOr<std::string_view>& content) {
                results[index] =
                    content.status().ok()
                        ? absl::StatusOr<std::string>(PackChunk(*content, /*zstd_level=*/1).bytes)
                        : content.status();
              });
  return results;
}

// The erasure code comes from this node's own shard header. If the mount could choose the code, it
// could have any shard decoded.
absl::StatusOr<std::string> ShardService::ReadOrDecode(const rpc::Call& call,
                                                       const std::string& volume,
                                                       const pb::ReadGrantedRequest::Chunk& chunk) {
  const pb::ChunkLocation& at = chunk.location();
  ASSIGN_OR_RETURN(const ShardReader own,
                   store_.OpenShard(volume, StripeId{at.stripe()}, chunk.index()));
  if (chunk.index() == at.shard()) return own.Read(at.offset(), at.stored_length());
  pb::Stripe stripe = own.header().stripe();
  if (chunk.nodes_size() != stripe.shards_size())
    return absl::InvalidArgumentError("the request does not say where each shard lies");
  for (int index = 0; index < stripe.shards_size(); ++index)
    stripe.mutable_shards(index)->set_node(chunk.nodes(index));
  RETURN_IF_ERROR(ValidateStripe(stripe));
  RETURN_IF_ERROR(ValidateLocation(at, stripe));
  ASSIGN_OR_RETURN(const Peers peers, peers_.Ask(call.cancelled()));
  ASSIGN_OR_RETURN(FetchedShard decoded,
                   ReadRange(peers.nodes, {&stripe, at.shard(), at.offset(), at.stored_length()},
                             at.crc32c(), /*ask_its_node=*/false, peers.cancelled));
  return std::move(decoded.bytes);
}

}  // namespace evenfs::node
