#include "server/copy/finder.h"

#include <algorithm>
#include <ranges>

#include "common/rpc/call/channel.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/read/shard_reader.h"
#include "server/copy/draft.h"
#include "server/store/reader.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kDescribeTimeout = absl::Seconds(10);
constexpr absl::Duration kListTimeout = absl::Minutes(5);

// A disk may have two shards of one stripe, if one has moved and was not deleted yet. So each index
// on each disk counts as a node of its own, and position 0 is a disk that is missing.
uint32_t StandIn(size_t position, uint32_t index) {
  return static_cast<uint32_t>(position * kMostShards + index + 1);
}

}  // namespace

absl::StatusOr<std::unique_ptr<CopyFinder>> CopyFinder::Survey(
    const std::vector<rpc::Address>& nodes, const rpc::SharedCredentials& credentials) {
  std::unique_ptr<CopyFinder> finder;
  for (const rpc::Address& address : nodes) {
    rpc::Channel channel({address}, credentials, pb::ROLE_NODE);
    const auto disk = channel.Call<pb::DescribeDiskResponse>(pb::DescribeDiskRequest(),
                                                             Deadline(kDescribeTimeout));
    if (absl::IsUnauthenticated(disk.status()) || absl::IsPermissionDenied(disk.status()))
      return disk.status();
    if (!disk.ok()) {
      return Error(disk.status().code(), "{}; start that node, or leave it out",
                   Message(disk.status()));
    }
    const std::string& volume = disk->identity().volume();
    if (finder == nullptr) finder.reset(new CopyFinder(volume, credentials));
    if (volume != finder->directory_.volume()) {
      return Error(Code::kFailedPrecondition,
                   "some disks belong to volume {}, and some to {}; give those of one",
                   finder->directory_.volume(), volume);
    }
    RETURN_IF_ERROR(finder->AddNode(channel, *disk));
  }
  if (finder == nullptr) return absl::NotFoundError("none of the disks holds a node");
  return finder;
}

absl::Status CopyFinder::AddNode(rpc::Channel& channel, const pb::DescribeDiskResponse& disk) {
  disks_.push_back(disk.identity().id());
  epoch_ = std::max(epoch_, disk.seen().epoch());
  pb::ListShardsRequest request;
  request.mutable_authority()->set_volume(directory_.volume());
  *request.mutable_authority()->mutable_standing() = disk.seen();
  request.set_with_headers(true);
  for (const uint64_t group : disk.groups()) {
    const StripeId first = FirstStripeOf(StripeGroup{group});
    epoch_ = std::max(epoch_, EpochOf(first));
    if ((Raw(first) & kCopyStripeBit) == 0) continue;
    request.set_group(group);
    ASSIGN_OR_RETURN(const auto listed,
                     channel.Call<pb::ListShardsResponse>(request, Deadline(kListTimeout)));
    for (const pb::ShardHeader& header : listed.headers()) {
      RETURN_IF_ERROR(ValidateStripe(header.stripe()));
      if (std::cmp_less(header.index(), header.stripe().shards_size()))
        AddShard(channel.address(), header);
    }
  }
  return absl::OkStatus();
}

void CopyFinder::AddShard(const rpc::Address& address, const pb::ShardHeader& header) {
  Part& part = parts_[StripeId{header.stripe().id()}];
  if (part.found.empty()) {
    part.stripe = header.stripe();
    for (int index = 0; index < part.stripe.shards_size(); ++index) {
      part.stripe.mutable_shards(index)->set_node(StandIn(0, index));
    }
  }
  if (header.stripe().shards_size() != part.stripe.shards_size()) return;
  part.found.insert(header.index());
  pb::ClusterState cluster;
  pb::NodeAddress& node = *cluster.add_nodes();
  node.set_id(StandIn(disks_.size(), header.index()));
  node.set_name(address.ToString());
  node.set_address(address.ToString());
  node.set_up(true);
  directory_.Update(cluster);
  part.stripe.mutable_shards(static_cast<int>(header.index()))->set_node(node.id());
}

absl::StatusOr<pb::CopyPart> CopyFinder::Read(StripeId id, const std::optional<Key>& copy_key) {
  const auto part = parts_.find(id);
  if (part == parts_.end()) return Error(Code::kDataLoss, "no shard of stripe {} is left", Raw(id));
  std::string payload;
  for (uint32_t index = 0; index < part->second.stripe.data_shards(); ++index) {
    ASSIGN_OR_RETURN(const WholeShard shard,
                     ReadShard(directory_, part->second.stripe, index,
                               part->second.found.contains(index), [] { return false; }));
    payload += shard.bytes;
  }
  ASSIGN_OR_RETURN(pb::CopyPart read, ParseRecord<pb::CopyPart>("", payload));
  if (!copy_key) return read;
  return OpenPart(read, part->second.stripe.copy(), *copy_key);
}

absl::Status CopyFinder::CheckReadable(StripeId id) {
  if (!parts_.contains(id)) return Read(id).status();
  std::optional<absl::Status>& readable = parts_.at(id).readable;
  if (!readable) readable = Read(id).status();
  return *readable;
}

absl::StatusOr<CopyFinder::Chain> CopyFinder::FollowChain(StripeId last) {
  Chain chain{.last = parts_.at(last).stripe.copy()};
  if (chain.last.base() == 0) return absl::DataLossError("its first checkpoint was never finished");
  for (StripeId id = last; Raw(id) >= chain.last.base();) {
    RETURN_IF_ERROR(CheckReadable(id));
    chain.parts.push_back(id);
    id = StripeId{std::min(parts_.at(id).stripe.copy().previous(), Raw(id) - 1)};
  }
  if (chain.parts.empty() || Raw(chain.parts.back()) != chain.last.base()) {
    return absl::DataLossError("its parts do not link up");
  }
  std::ranges::reverse(chain.parts);
  ASSIGN_OR_RETURN(const pb::CopyPart part, Read(last));
  chain.volume = part.volume();
  chain.keyring = part.keyring();
  return chain;
}

absl::StatusOr<CopyFinder::Chain> CopyFinder::ChooseChain() {
  absl::Status failure;
  // A last part that lacks shards may have been cut short by a crash, and then nothing relied on
  // it.
  std::pair<uint32_t, uint64_t> promised;
  for (const auto& [id, part] : std::views::reverse(parts_)) {
    absl::StatusOr<Chain> chain = FollowChain(id);
    const pb::CopyLink& link = part.stripe.copy();
    if (chain.ok()) {
      chain->newer_is_lost = promised > std::pair(EpochOf(id), link.last_record());
      return chain;
    }
    failure.Update(chain.status());
    const bool was_whole = link.base() != 0 && part.found.size() >= part.stripe.data_shards();
    const uint64_t commit = was_whole ? link.last_record() : link.promised_commit();
    if (commit != 0) promised = std::max(promised, {EpochOf(id), commit});
  }
  return Error(
      Code::kDataLoss,
      "these nodes have no whole copy of the metadata ({}); give more of the volume's disks",
      failure.ok() ? "none of it is on them" : Message(failure));
}

}  // namespace evenfs::server
