#include "backup/replicate/chunk_importer.h"

#include "common/chunk/run_length.h"
#include "common/stripe/placement_request.h"
#include "common/stripe/stripe_writer.h"

namespace evenfs::backup {
namespace {

// Splits the frames into groups that one call can take.
template <typename KeyOf>
std::vector<std::vector<Outgoing*>> SplitBy(std::span<Outgoing* const> frames,
                                            const KeyOf& key_of) {
  constexpr size_t kChunksInCall = 32'768;
  std::vector<std::vector<Outgoing*>> groups;
  // For each key: the group that is being filled, and how many chunks that has.
  std::map<decltype(key_of(*frames[0])), std::pair<size_t, size_t>> open;
  for (Outgoing* frame : frames) {
    auto& [index, chunks] = open.try_emplace(key_of(*frame), 0, kChunksInCall).first->second;
    if (chunks >= kChunksInCall) {
      index = groups.size();
      chunks = 0;
      groups.emplace_back();
    }
    groups[index].push_back(frame);
    chunks += frame->chunks.size();
  }
  return groups;
}

// The frames come in the order in which the source was given their data, which is about the order
// in which a restore reads it. So they are described as the small files of one directory.
pb::PlaceChunksRequest DescribeFrames(std::span<Outgoing* const> frames, pb::Placement policy) {
  pb::PlaceChunksRequest request;
  SetBinding(frames[0]->pool, request);
  PlacementRequest described(policy, request);
  for (uint32_t index = 0; const Outgoing* frame : frames) {
    request.add_stored_lengths(frame->packed.location.stored_length());
    if (policy == pb::PLACEMENT_HASH)
      request.add_arcs(Fingerprint::At(frame->chunks[0].offer().fingerprint(), 0).arc());
    described.BeginFile(kNoInode, /*directory=*/0,
                        std::min<uint64_t>(frame->packed.location.length(), kMiB));
    described.AddNew(0, index++);
  }
  described.Finish();
  return request;
}

// Returns the location of a chunk, given where it lay in the frame at the source.
pb::ChunkLocation InFrame(const pb::ChunkLocation& frame, const pb::ChunkLocation& chunk) {
  return IsDelta(chunk) ? DeltaIn(frame, chunk.base(), chunk.length())
                        : PartOf(frame, chunk.frame_offset(), chunk.length());
}

}  // namespace

Outgoing Outgoing::Of(const Frame& frame, Scope scope) {
  Outgoing outgoing{.scope = scope, .packed = {.location = frame.AsChunk().location}};
  for (const DescribedChunk& described : frame.chunks) {
    Chunk& chunk = outgoing.chunks.emplace_back();
    chunk.set_source_id(Raw(described.id));
    chunk.set_mark(described.fingerprint.mark());
    chunk.mutable_offer()->mutable_fingerprint()->assign(described.fingerprint.bytes());
    chunk.mutable_offer()->set_sketch(Raw(described.sketch));
    *chunk.mutable_offer()->mutable_location() = described.location;
  }
  return outgoing;
}

absl::StatusOr<pb::FindImportedResponse> ChunkImporter::Find(std::span<const ChunkId> ids,
                                                             bool as_bases, uint64_t batch) {
  if (ids.empty()) return pb::FindImportedResponse();
  pb::FindImportedRequest request;
  request.set_replication(replication_);
  *request.mutable_session() = route_.session();
  request.set_batch(batch);
  *request.mutable_chunks() = EncodeIdRuns(ids);
  request.set_as_bases(as_bases);
  return route_.AskTarget(request);
}

absl::StatusOr<std::vector<ChunkId>> ChunkImporter::FindLacking(std::span<const ChunkId> ids,
                                                                uint64_t batch) {
  ASSIGN_OR_RETURN(const auto found, Find(ids, /*as_bases=*/false, batch));
  return DecodeIdRuns(found.lacking_chunks(), ids.size());
}

absl::StatusOr<absl::flat_hash_map<ChunkId, ChunkImporter::Base>> ChunkImporter::FindBases(
    std::span<const ChunkId> ids, uint64_t batch) {
  ASSIGN_OR_RETURN(const auto found, Find(ids, /*as_bases=*/true, batch));
  ASSIGN_OR_RETURN(const auto lacking, DecodeIdRuns(found.lacking_chunks(), ids.size()));
  ASSIGN_OR_RETURN(const auto own, DecodeIdRuns(found.own_ids(), ids.size()));
  absl::flat_hash_map<ChunkId, Base> bases;
  auto next_lacking = lacking.begin();
  int index = 0;
  for (const ChunkId id : ids) {
    if (next_lacking != lacking.end() && *next_lacking == id) {
      ++next_lacking;
    } else if (std::cmp_less(index, own.size()) && index < found.pools_size()) {
      bases[id] = {own[index], PoolId{found.pools(index)}};
      ++index;
    }
  }
  return bases;
}

pb::ImportChunksRequest ChunkImporter::BeginImport(Scope scope, uint64_t batch) const {
  pb::ImportChunksRequest request;
  request.set_replication(replication_);
  *request.mutable_session() = route_.session();
  request.set_batch(batch);
  request.set_scope(Raw(scope));
  return request;
}

absl::StatusOr<absl::flat_hash_set<ChunkId>> ChunkImporter::Link(std::span<Outgoing* const> frames,
                                                                 uint64_t batch) {
  absl::flat_hash_set<ChunkId> lacking;
  for (const auto& group : SplitBy(frames, [](const Outgoing& each) { return each.scope; })) {
    pb::ImportChunksRequest request = BeginImport(group[0]->scope, batch);
    std::vector<Outgoing*> owners;
    for (Outgoing* frame : group) {
      for (const Outgoing::Chunk& chunk : frame->chunks)
        (*request.add_chunks() = chunk).mutable_offer()->clear_location();
      owners.resize(request.chunks_size(), frame);
    }
    ASSIGN_OR_RETURN(const auto linked, route_.AskTarget(request));
    for (const uint32_t position : linked.lacking()) {
      if (position >= owners.size())
        return absl::InternalError("the target names an unknown chunk");
      lacking.insert(ChunkId{request.chunks(static_cast<int>(position)).source_id()});
      if (!linked.ailing().contains(position)) continue;
      owners[position]->heals = true;
      owners[position]->pool = PoolId{linked.ailing().at(position)};
    }
  }
  return lacking;
}

absl::Status ChunkImporter::Write(const pb::PlaceImportResponse& plan,
                                  std::span<Outgoing* const> frames,
                                  pb::PlaceChunksRequest& placement,
                                  pb::ImportChunksRequest& import) {
  std::vector<EncodedStripe> stripes;
  for (pb::PlaceChunksResponse::StripePlan stripe : plan.stripes()) {
    stripe.set_scope(import.scope());
    stripes.push_back(AssembleStripe(stripe, [&](uint32_t index) {
      return index < frames.size() ? &frames[index]->packed : nullptr;
    }));
    *import.add_stripes() = stripes.back().stripe;
  }
  absl::Status first;
  for (const WriteFailure& failure : WriteStripes(route_.target().nodes(), stripes,
                                                  [&] { return route_.deadline().Cancelled(); })) {
    first.Update(failure.status);
    placement.add_avoid_nodes(Raw(failure.node));
  }
  return first;
}

// A node that fails is avoided. If too few are left, they may just be starting again, so all are
// tried anew until the time is up.
absl::Status ChunkImporter::StoreAlike(std::span<Outgoing* const> frames, uint64_t batch) {
  pb::PlaceImportRequest request;
  request.set_replication(replication_);
  pb::PlaceChunksRequest& placement = *request.mutable_placement() =
      DescribeFrames(frames, route_.target().volume().options().placement());
  *placement.mutable_session() = route_.session();
  placement.set_batch(route_.NextBatch());
  std::optional<Deadline> patience;
  for (absl::Status failure;;) {
    const auto plan = route_.target().CallPatiently(request, route_.deadline());
    if (absl::IsResourceExhausted(plan.status()) && placement.avoid_nodes().empty())
      return Route::FromTarget(plan.status());
    pb::ImportChunksRequest import = BeginImport(frames[0]->scope, batch);
    import.set_stripes_batch(placement.batch());
    failure = plan.ok() ? Write(*plan, frames, placement, import) : plan.status();
    if (failure.ok()) {
      for (const Outgoing* frame : frames) {
        for (const Outgoing::Chunk& chunk : frame->chunks)
          *(*import.add_chunks() = chunk).mutable_offer()->mutable_location() =
              InFrame(frame->packed.location, chunk.offer().location());
      }
      ASSIGN_OR_RETURN(const auto imported, route_.AskTarget(import));
      if (!imported.stripes_refused()) return absl::OkStatus();
      failure = absl::UnavailableError("its nodes keep changing");
    }
    if (route_.deadline().Cancelled()) return absl::CancelledError("interrupted");
    if (!plan.ok()) placement.clear_avoid_nodes();
    if (!patience) patience = route_.deadline().Renewed();
    if (!patience->Pause(absl::Milliseconds(200)).ok())
      return Route::FromTarget(
          Error(Code::kUnavailable, "cannot store data: {}", Message(failure)));
  }
}

absl::Status ChunkImporter::Store(std::span<Outgoing* const> frames, uint64_t batch) {
  for (const auto& group :
       SplitBy(frames, [](const Outgoing& each) { return std::pair(each.scope, each.pool); }))
    RETURN_IF_ERROR(StoreAlike(group, batch));
  return absl::OkStatus();
}

absl::StatusOr<Scope> ChunkImporter::MapScope(Scope scope, const ChunkCatalog& catalog) {
  const absl::MutexLock lock(&mutex_);
  if (scopes_.contains(scope)) return scopes_.at(scope);
  pb::MapScopeRequest request;
  request.set_replication(replication_);
  request.set_scope(Raw(scope));
  if (catalog.scope_paths.contains(scope)) request.set_path(catalog.scope_paths.at(scope));
  ASSIGN_OR_RETURN(const auto mapped, route_.AskTarget(request));
  return scopes_[scope] = Scope{mapped.scope()};
}

}  // namespace evenfs::backup
