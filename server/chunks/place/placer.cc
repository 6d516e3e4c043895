#include "server/chunks/place/placer.h"

#include <algorithm>

#include "common/base/limits.h"
#include "common/base/status.h"
#include "common/chunk/chunker.h"
#include "common/crypto/key.h"

namespace evenfs::server {
namespace {

template <typename Map>
placement::Load ToLoad(const Map& bytes_by_node, const Destinations& to) {
  placement::Load load;
  for (const auto& [node, bytes] : bytes_by_node) {
    const auto found = to.position_of.find(node);
    if (found != to.position_of.end()) load.emplace_back(found->second, bytes);
  }
  // Sort, because the map's order differs from run to run.
  std::ranges::sort(load);
  return load;
}

absl::StatusOr<placement::Batch> ToBatch(const pb::PlaceChunksRequest& request,
                                         const Destinations& to) {
  if (request.groups_size() > kMaxBatchGroups)
    return Error(Code::kInvalidArgument, "a batch may have {} groups at most", kMaxBatchGroups);
  placement::Batch batch;
  batch.chunk_bytes.assign(request.stored_lengths().begin(), request.stored_lengths().end());
  std::vector<bool> owned(batch.chunk_bytes.size());
  for (const pb::PlaceChunksRequest::File& wanted : request.files()) {
    for (const uint32_t chunk : wanted.chunks()) {
      if (chunk >= owned.size()) return absl::InvalidArgumentError("a file names an unknown chunk");
      owned[chunk] = batch.chunk_bytes[chunk] > 0 &&
                     batch.chunk_bytes[chunk] <= kMaxChunkBytes + Key::kEncryptionOverhead;
    }
    batch.files.push_back(
        {{wanted.chunks().begin(), wanted.chunks().end()}, ToLoad(wanted.old_bytes_by_node(), to)});
  }
  if (std::ranges::count(owned, false) > 0) {
    return absl::InvalidArgumentError("a chunk is empty, too large or in no file");
  }
  uint64_t grouped = 0;
  for (const pb::PlaceChunksRequest::Group& group : request.groups()) grouped += group.files();
  if (request.groups().empty() || grouped == batch.files.size()) return batch;
  return absl::InvalidArgumentError("the groups do not cover the files");
}

placement::Policy PolicyOf(pb::Placement policy) {
  if (policy == pb::PLACEMENT_BASELINE) return placement::Policy::kBaseline;
  if (policy == pb::PLACEMENT_HASH) return placement::Policy::kHash;
  if (policy == pb::PLACEMENT_EDP) return placement::Policy::kEdp;
  return policy == pb::PLACEMENT_CEDP ? placement::Policy::kCedp : placement::Policy::kAdaptive;
}

}  // namespace

absl::StatusOr<std::vector<placement::StripePlan>> Placer::Place(
    const pb::PlaceChunksRequest& request, const Destinations& to, uint64_t seed) {
  ASSIGN_OR_RETURN(placement::Batch batch, ToBatch(request, to));
  batch.arcs.assign(request.arcs().begin(), request.arcs().end());
  if (policy_ == pb::PLACEMENT_HASH && batch.arcs.size() != batch.chunk_bytes.size())
    return absl::InvalidArgumentError("the hash policy needs the arc of each chunk");
  Windows windows = Recall(request, to);
  for (int i = 0; i < request.groups_size(); ++i) {
    batch.groups.push_back({request.groups(i).files(), ToLoad(windows[i].bytes_by_node, to)});
  }
  std::vector<placement::StripePlan> plan =
      placement::Plan(batch, to.nodes, to.code, PolicyOf(policy_), seed);
  Remember(request, plan, to, std::move(windows));
  return plan;
}

Placer::Windows Placer::Recall(const pb::PlaceChunksRequest& request, const Destinations& to) {
  Windows windows;
  const absl::MutexLock lock(&mutex_);
  for (const pb::PlaceChunksRequest::Group& group : request.groups()) {
    const Window* earlier = windows_.Find({group.inode(), group.window()});
    // A group that starts no later than the remembered one is being planned or written again, so
    // the remembered load does not apply.
    Window& window = windows.emplace_back(
        earlier != nullptr && earlier->offset < group.offset() ? *earlier : Window());
    window.offset = group.offset();
    for (const auto& [node, bytes] : group.old_bytes_by_node()) {
      if (to.position_of.contains(node)) window.bytes_by_node[node] += bytes;
    }
  }
  return windows;
}

void Placer::Remember(const pb::PlaceChunksRequest& request,
                      const std::vector<placement::StripePlan>& plan, const Destinations& to,
                      Windows windows) {
  std::vector<uint32_t> node_of(request.stored_lengths_size());
  for (const placement::StripePlan& stripe : plan) {
    for (const placement::ShardPlan& shard : stripe.data) {
      for (const uint32_t chunk : shard.chunks) node_of[chunk] = to.ids[shard.node];
    }
  }
  auto file = request.files().begin();
  const absl::MutexLock lock(&mutex_);
  for (int i = 0; i < request.groups_size(); ++i) {
    const pb::PlaceChunksRequest::Group& group = request.groups(i);
    const auto first = std::exchange(file, file + group.files());
    if (group.inode() == 0) continue;
    for (auto piece = first; piece != file; ++piece) {
      for (const int chunk : piece->chunks())
        windows[i].bytes_by_node[node_of[chunk]] += request.stored_lengths(chunk);
    }
    windows_.Put({group.inode(), group.window()}, std::move(windows[i]));
  }
}

}  // namespace evenfs::server
