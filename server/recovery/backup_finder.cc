#include "server/recovery/backup_finder.h"

#include <algorithm>
#include <ranges>

#include "common/base/units.h"
#include "common/rpc/call/channel.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/read/shard_reader.h"
#include "server/recovery/backup_part.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kDescribeTimeout = absl::Seconds(10);
constexpr absl::Duration kListTimeout = absl::Minutes(5);

// Makes up a node id, since the real ones are in the metadata that is being recovered. A disk may
// hold two shards of one stripe, if one has been moved and not yet deleted, so each shard index on
// each disk gets an id of its own. Position 0 stands for a missing disk.
uint32_t MadeUpNodeId(size_t position, uint32_t index) {
  return static_cast<uint32_t>(position * kMaxShards + index + 1);
}

}  // namespace

absl::StatusOr<std::unique_ptr<MetadataBackupFinder>> MetadataBackupFinder::Open(
    const std::vector<rpc::Address>& nodes, const rpc::SharedCredentials& credentials) {
  std::unique_ptr<MetadataBackupFinder> finder;
  for (const rpc::Address& address : nodes) {
    rpc::Channel channel({address}, credentials, pb::ROLE_NODE);
    const auto disk = channel.Call(pb::DescribeDiskRequest(), Deadline(kDescribeTimeout));
    if (absl::IsUnauthenticated(disk.status()) || absl::IsPermissionDenied(disk.status()))
      return disk.status();
    if (!disk.ok()) {
      return Error(disk.status().code(), "{}; start that node, or leave it out",
                   Message(disk.status()));
    }
    const std::string& volume = disk->identity().volume();
    if (finder == nullptr) finder.reset(new MetadataBackupFinder(volume, credentials));
    if (volume != finder->directory_.volume()) {
      return Error(Code::kFailedPrecondition,
                   "some disks belong to volume {}, and some to {}; give those of one",
                   finder->directory_.volume(), volume);
    }
    RETURN_IF_ERROR(finder->AddNode(finder->sources_.emplace_back(Source{address, *disk})));
  }
  if (finder == nullptr) return absl::NotFoundError("none of the disks holds a node");
  return finder;
}

absl::StatusOr<pb::ListShardsResponse> MetadataBackupFinder::List(const Source& source,
                                                                  uint64_t group,
                                                                  bool headers) const {
  pb::ListShardsRequest request;
  request.mutable_fence()->set_volume(directory_.volume());
  *request.mutable_fence()->mutable_log_position() = source.disk.seen();
  request.set_with_headers(headers);
  request.set_group(group);
  return rpc::Channel({source.address}, credentials_, pb::ROLE_NODE)
      .Call(request, Deadline(kListTimeout));
}

absl::StatusOr<std::vector<pb::ShardId>> MetadataBackupFinder::ListShards(size_t position,
                                                                          StripeGroup group) const {
  ASSIGN_OR_RETURN(const auto listed, List(sources_[position], Raw(group), /*headers=*/false));
  return std::vector(listed.shards().begin(), listed.shards().end());
}

absl::Status MetadataBackupFinder::IgnoreSalvage() {
  const size_t before = parts_.size();
  while (!parts_.empty() && parts_.rbegin()->second.stripe.backup().has_salvaged_base())
    parts_.erase(std::prev(parts_.end()));
  if (parts_.size() < before) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "the nodes know of no salvage that is still to be confirmed; use --force in place of "
      "--salvage-again");
}

absl::Status MetadataBackupFinder::AddNode(const Source& source) {
  const pb::DescribeDiskResponse& disk = source.disk;
  disks_.push_back(disk.identity().id());
  features_ = features_.With(Features(disk.features()));
  epoch_ = std::max(epoch_, disk.seen().epoch());
  for (const uint64_t group : disk.groups()) {
    const StripeId first = FirstStripeOf(StripeGroup{group});
    epoch_ = std::max(epoch_, EpochOf(first));
    if ((Raw(first) & kBackupStripeBit) == 0) continue;
    ASSIGN_OR_RETURN(const auto listed, List(source, group, /*headers=*/true));
    for (const pb::ShardHeader& header : listed.headers()) {
      RETURN_IF_ERROR(ValidateStripe(header.stripe()));
      if (std::cmp_less(header.index(), header.stripe().shards_size()))
        AddShard(source.address, header);
    }
  }
  return absl::OkStatus();
}

void MetadataBackupFinder::AddShard(const rpc::Address& address, const pb::ShardHeader& header) {
  Part& part = parts_[StripeId{header.stripe().id()}];
  if (part.found.empty()) {
    part.stripe = header.stripe();
    if (part.stripe.backup().has_salvaged_base())
      part.stripe.mutable_backup()->set_base(part.stripe.backup().salvaged_base());
    for (int index = 0; index < part.stripe.shards_size(); ++index) {
      part.stripe.mutable_shards(index)->set_node(MadeUpNodeId(0, index));
    }
  }
  if (header.stripe().shards_size() != part.stripe.shards_size()) return;
  part.found.insert(header.index());
  pb::ClusterState cluster;
  pb::NodeAddress& node = *cluster.add_nodes();
  node.set_id(MadeUpNodeId(disks_.size(), header.index()));
  node.set_name(address.ToString());
  node.set_address(address.ToString());
  node.set_up(true);
  directory_.Update(cluster);
  part.stripe.mutable_shards(static_cast<int>(header.index()))->set_node(node.id());
}

absl::StatusOr<pb::BackupPart> MetadataBackupFinder::Read(StripeId id,
                                                          const std::optional<Key>& backup_key) {
  const auto part = parts_.find(id);
  if (part == parts_.end()) return Error(Code::kDataLoss, "no shard of stripe {} is left", Raw(id));
  std::string payload;
  for (uint32_t index = 0; index < part->second.stripe.data_shards(); ++index) {
    ASSIGN_OR_RETURN(const FetchedShard shard,
                     ReadShard(directory_, part->second.stripe, index,
                               part->second.found.contains(index), [] { return false; }));
    payload += shard.bytes;
  }
  ASSIGN_OR_RETURN(pb::BackupPart read, ParseRecord<pb::BackupPart>("", payload));
  if (!backup_key) return read;
  return DecryptPart(read, part->second.stripe.backup(), *backup_key);
}

absl::Status MetadataBackupFinder::CheckReadable(StripeId id) {
  if (!parts_.contains(id)) return Read(id).status();
  std::optional<absl::Status>& readable = parts_.at(id).readable;
  if (!readable) readable = Read(id).status();
  return *readable;
}

absl::StatusOr<bool> MetadataBackupFinder::IsReadable(StripeId id) {
  const absl::Status status = CheckReadable(id);
  if (status.ok()) return true;
  for (const Source& source : sources_) {
    RETURN_IF_ERROR(Annotate(List(source, Raw(GroupOf(id)), /*headers=*/false).status(),
                             "a node has stopped answering; repeat the command, or leave it out"));
  }
  parts_.at(id).readable.reset();
  return CheckReadable(id).ok();
}

absl::StatusOr<MetadataBackupFinder::Chain> MetadataBackupFinder::FollowChain(StripeId last) {
  Chain chain{.last = parts_.at(last).stripe.backup()};
  if (chain.last.base() == 0) return absl::DataLossError("its first checkpoint was never finished");
  for (StripeId id = last; Raw(id) >= chain.last.base();) {
    RETURN_IF_ERROR(CheckReadable(id));
    chain.parts.push_back(id);
    id = StripeId{std::min(parts_.at(id).stripe.backup().previous(), Raw(id) - 1)};
  }
  if (chain.parts.empty() || Raw(chain.parts.back()) != chain.last.base()) {
    return absl::DataLossError("its parts do not link up");
  }
  std::ranges::reverse(chain.parts);
  RETURN_IF_ERROR(DescribeVolume(chain));
  return chain;
}

absl::Status MetadataBackupFinder::DescribeVolume(Chain& chain) {
  ASSIGN_OR_RETURN(const pb::BackupPart part, Read(chain.parts.back()));
  chain.volume = part.volume();
  chain.keyring = part.keyring();
  return absl::OkStatus();
}

// Some servers do not tell the nodes their last change, but only their last commit. One commit is
// then discounted, because the commit that records a part is never in that part.
bool MetadataBackupFinder::HasSeenBeyond(const Chain& chain) const {
  const std::pair restored(EpochOf(chain.parts.back()), chain.last.last_record());
  return std::ranges::any_of(sources_, [&](const Source& source) {
    const pb::LogPosition& seen = source.disk.seen();
    return restored < std::pair(seen.epoch(), seen.last_change() != 0
                                                  ? seen.last_change()
                                                  : SaturatingMinus(seen.commit(), 1));
  });
}

absl::StatusOr<MetadataBackupFinder::Chain> MetadataBackupFinder::GatherParts(StripeId last,
                                                                              uint64_t first) {
  Chain chain{.last = parts_.at(last).stripe.backup()};
  // Walks backwards. Any surviving shard of a part has the id of the previous part in its header.
  bool follows_gap = false;
  for (auto part = parts_.find(last);;) {
    const StripeId id = part->first;
    ASSIGN_OR_RETURN(const bool readable, IsReadable(id));
    if (!readable) {
      follows_gap = true;
    } else {
      if (std::exchange(follows_gap, false)) chain.gaps.insert(chain.parts.back());
      chain.parts.push_back(id);
    }
    if (Raw(id) <= first || part == parts_.begin()) break;
    const auto named = parts_.find(StripeId{part->second.stripe.backup().previous()});
    const bool is_there = named != parts_.end() && named->first < id;
    follows_gap |= !is_there;
    part = is_there ? named : std::prev(part);
    if (Raw(part->first) < first) break;
  }
  if (Raw(chain.parts.back()) != first) chain.gaps.insert(chain.parts.back());
  std::ranges::reverse(chain.parts);
  RETURN_IF_ERROR(DescribeVolume(chain));
  return chain;
}

absl::StatusOr<MetadataBackupFinder::Chain> MetadataBackupFinder::ChooseChain(bool salvage) {
  absl::StatusOr<Chain> whole = ChooseWholeChain();
  if (!salvage) return whole;
  for (const auto& [id, part] : std::views::reverse(parts_)) {
    if (whole.ok() && id <= whole->parts.back()) break;
    uint64_t first = part.stripe.backup().base();
    if (first == 0) continue;
    ASSIGN_OR_RETURN(const bool readable, IsReadable(id));
    if (!readable) continue;
    // An older chain that has not been swept yet can supply what a damaged checkpoint lacks.
    if (whole.ok() && EpochOf(whole->parts[0]) == EpochOf(id))
      first = std::min(first, Raw(whole->parts[0]));
    return GatherParts(id, first);
  }
  return whole;
}

absl::StatusOr<MetadataBackupFinder::Chain> MetadataBackupFinder::ChooseWholeChain() {
  absl::Status failure;
  // The latest epoch and commit that are known to have been backed up. A part with too few shards
  // may have been interrupted by a crash, in which case nothing relied on it. So such a part proves
  // only what it says of the parts before it.
  std::pair<uint32_t, uint64_t> promised;
  for (const auto& [id, part] : std::views::reverse(parts_)) {
    absl::StatusOr<Chain> chain = FollowChain(id);
    const pb::BackupLink& link = part.stripe.backup();
    if (chain.ok()) {
      chain->newer_is_lost = promised > std::pair(EpochOf(id), link.last_record());
      return chain;
    }
    failure.Update(chain.status());
    const bool was_whole = link.base() != 0 && part.found.size() >= part.stripe.data_shards();
    const uint64_t commit = was_whole ? link.last_record() : link.promised_commit();
    if (commit != 0) promised = std::max(promised, {EpochOf(id), commit});
  }
  return Error(Code::kDataLoss,
               "these nodes have no whole metadata backup ({}); give more of the volume's "
               "disks, or add --force to salvage what is left of it",
               failure.ok() ? "none of it is on them" : Message(failure));
}

}  // namespace evenfs::server
