#include "server/replication/import_chunks.h"

#include "common/chunk/run_length.h"
#include "common/crypto/chunk_cipher.h"
#include "common/stripe/stored_chunk.h"
#include "server/auth/confined_marks.h"
#include "server/chunks/chunk_table.h"
#include "server/replication/records.h"
#include "server/sessions/commit/batch_limits.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

using OptionalMatch = std::optional<ChunkIndex::Match>;

// One commit of chunks.
class ChunkImport {
 public:
  ChunkImport(Transaction& transaction, const NodeSet& up, const pb::ImportChunksRequest& request,
              pb::Replication replication)
      : transaction_(transaction),
        request_(request),
        replication_(std::move(replication)),
        index_(transaction.base(), scope_, up) {}

  // Returns false if a stripe can no longer be added.
  absl::StatusOr<bool> AddStripes(const Pins& pins) {
    for (const pb::Stripe& stripe : request_.stripes()) {
      ASSIGN_OR_RETURN(const bool nodes_remain, table_.stripes().CanAdd(stripe));
      if (!nodes_remain || !index_.IsReadable(stripe) ||
          !pins.IsOpen({request_.session(), request_.stripes_batch()}, StripeId{stripe.id()}))
        return false;
      RETURN_IF_ERROR(table_.AddStripe(stripe));
    }
    return true;
  }

  absl::StatusOr<std::vector<ChunkId>> AddChunks(pb::ImportChunksResponse& response) {
    ASSIGN_OR_RETURN(const auto volume, transaction_.Require<pb::Volume>(keys::kVolume));
    std::vector<ChunkIndex::Lookup> lookups;
    for (const auto& chunk : request_.chunks()) {
      const pb::CommitRequest::Chunk& offer = chunk.offer();
      RETURN_IF_ERROR(ValidateOffer(offer));
      if (offer.has_location() && IsEncrypted(offer.location()) != volume.encrypted())
        return absl::DataLossError("a chunk is encrypted and the volume is not, or the reverse");
      ASSIGN_OR_RETURN(const PoolBinding pool, table_.PoolStoredIn(offer));
      lookups.push_back(
          {Fingerprint::At(offer.fingerprint(), 0), chunk.is_base() ? pool : std::nullopt, pool});
    }
    ASSIGN_OR_RETURN(auto matches, index_.Find(lookups));
    for (int i = 0; i < request_.chunks_size(); ++i) {
      OptionalMatch& match = matches[i];
      if (match && request_.chunks(i).is_base() && match->base != ChunkId{})
        match->readable = false;
      ASSIGN_OR_RETURN(const bool is_here,
                       Add(request_.chunks(i), match, lookups[i].offered_in.value_or(PoolId{})));
      if (is_here) continue;
      response.add_lacking(i);
      if (match) (*response.mutable_ailing())[i] = Raw(match->pool);
    }
    RETURN_IF_ERROR(Flush());
    return std::move(found_.usable);
  }

 private:
  // A whole chunk may be the base of others, so it must not become a delta.
  absl::StatusOr<bool> IsAcceptable(const pb::ChunkLocation& at, const OptionalMatch& match,
                                    PoolId pool) {
    if (!IsDelta(at) || (match && match->readable)) return true;
    if (match && match->base == ChunkId{}) return false;
    return index_.CanBeBase(ChunkId{at.base()}, pool);
  }

  absl::StatusOr<bool> Add(const pb::ImportChunksRequest::Chunk& chunk, const OptionalMatch& match,
                           PoolId pool) {
    const pb::ChunkLocation& at = chunk.offer().location();
    ASSIGN_OR_RETURN(const bool is_acceptable, IsAcceptable(at, match, pool));
    if (!is_acceptable) table_.MarkIncomplete(StripeId{at.stripe()});
    if (!is_acceptable) return false;
    ASSIGN_OR_RETURN(const auto resolved,
                     table_.Resolve(scope_, chunk.offer(), match, /*may_heal=*/true));
    if (!resolved) return false;
    if (!IsLone(at) && !IsDelta(at))
      unlisted_bytes_.try_emplace({at.stripe(), at.shard(), at.offset()}, at.frame_length())
          .first->second -= at.length();
    has_healed_in_frame_ |= match && !match->readable && !IsLone(at);
    found_.AddUsable(match && match->readable
                         ? *match
                         : ChunkIndex::Match{.id = resolved->id, .base = ChunkId{at.base()}});
    if (chunk.source_id() > replication_.witness_chunk()) {
      replication_.set_witness_chunk(chunk.source_id());
      replication_.set_witness_mark(chunk.mark());
    }
    RETURN_IF_ERROR(map_.Set(ChunkId{chunk.source_id()}, {resolved->id, chunk.mark()}));
    return true;
  }

  absl::Status Flush() {
    if (found_.usable.empty() && request_.stripes().empty()) return absl::OkStatus();
    for (const auto& [frame, bytes] : unlisted_bytes_) {
      if (bytes != 0) table_.MarkIncomplete(StripeId{std::get<0>(frame)});
    }
    // The chunk that was healed may be one that a confined mount can read only if it is lone.
    if (has_healed_in_frame_) {
      ASSIGN_OR_RETURN(const std::set<Scope> scopes, ListScopesToMark(transaction_));
      for (const Scope each : scopes) RETURN_IF_ERROR(MarkConfined(transaction_, each).status());
    }
    transaction_.Put(keys::Replication(replication_.id()), replication_);
    map_.Flush(transaction_);
    return table_.Flush();
  }

  Transaction& transaction_;
  const pb::ImportChunksRequest& request_;
  const Scope scope_{request_.scope()};
  pb::Replication replication_;
  ChunkIndex index_;
  ChunkTable table_{transaction_};
  ChunkMap map_{transaction_, replication_.lineage()};
  FoundChunks found_;
  // For each shared frame, by its place: how much of its content belongs to no chunk of the
  // request.
  std::map<std::tuple<uint64_t, uint32_t, uint32_t>, uint32_t> unlisted_bytes_;
  bool has_healed_in_frame_ = false;
};

}  // namespace

absl::StatusOr<OptionalMatch> FindImportedChunk(ChunkId source_id, ChunkMap& map,
                                                ChunkIndex& index) {
  ASSIGN_OR_RETURN(const ChunkMap::Entry entry, map.Find(source_id));
  ASSIGN_OR_RETURN(const ChunkRecord* record,
                   entry.id == ChunkId{} ? nullptr : index.records().Find(entry.id));
  if (record == nullptr) return std::nullopt;
  ASSIGN_OR_RETURN(const ChunkIndex::Match match, index.Describe(entry.id));
  return match.readable ? OptionalMatch(match) : std::nullopt;
}

absl::StatusOr<std::vector<ChunkId>> FindImportedChunks(const Reader& reader, const NodeSet& up,
                                                        const pb::FindImportedRequest& request,
                                                        pb::FindImportedResponse& response) {
  ASSIGN_OR_RETURN(const pb::Replication replication,
                   FindReplication(reader, request.replication()));
  ASSIGN_OR_RETURN(const std::vector<ChunkId> asked,
                   DecodeIdRuns(request.chunks(), kMaxHintedChunks));
  ChunkMap map(reader, replication.lineage());
  ChunkIndex index(reader, Scope{}, up);
  FoundChunks found;
  std::vector<ChunkId> lacking;
  std::vector<ChunkId> bases;
  for (const ChunkId id : asked) {
    ASSIGN_OR_RETURN(const OptionalMatch match, FindImportedChunk(id, map, index));
    if (!match || (request.as_bases() && match->base != ChunkId{})) {
      lacking.push_back(id);
      continue;
    }
    found.AddUsable(*match);
    if (!request.as_bases()) continue;
    bases.push_back(match->id);
    response.add_pools(Raw(match->pool));
  }
  *response.mutable_lacking_chunks() = EncodeIdRuns(lacking);
  *response.mutable_own_ids() = EncodeIdRuns(bases);
  return std::move(found.usable);
}

absl::StatusOr<std::vector<ChunkId>> ImportChunks(Transaction& transaction, const Pins& pins,
                                                  const NodeSet& up,
                                                  const pb::ImportChunksRequest& request,
                                                  pb::ImportChunksResponse& response) {
  ASSIGN_OR_RETURN(pb::Replication replication,
                   FindReplication(transaction, request.replication()));
  ChunkImport import(transaction, up, request, std::move(replication));
  ASSIGN_OR_RETURN(const bool accepted, import.AddStripes(pins));
  if (accepted) return import.AddChunks(response);
  response.set_stripes_refused(true);
  transaction.Discard();
  return std::vector<ChunkId>();
}

}  // namespace evenfs::server
