#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "common/rpc/call/channel.h"
#include "common/stripe/node_directory.h"
#include "common/version/features.h"
#include "proto/node.pb.h"

namespace evenfs::server {

// Finds and reads the metadata backup by asking the nodes directly, without a server. The shard
// headers say how the parts link up. Not thread-safe.
class MetadataBackupFinder {
 public:
  struct Chain {
    std::vector<StripeId> parts;  // In the order in which they are applied.
    pb::BackupLink last;
    pb::Volume volume;
    pb::Keyring keyring;
    // True if the nodes show that a later state was once backed up, and it can no longer be read.
    bool newer_is_lost = false;
    // The parts that come directly after a gap.
    std::set<StripeId> gaps;
  };

  // Fails if a node does not answer, or if the nodes belong to different volumes.
  static absl::StatusOr<std::unique_ptr<MetadataBackupFinder>> Open(
      const std::vector<rpc::Address>& nodes, const rpc::SharedCredentials& credentials);

  // The ids of the disks, in the order in which Open was given their addresses.
  const std::vector<std::string>& disks() const { return disks_; }
  // The highest epoch that any node has heard of, or holds shards of.
  uint32_t epoch() const { return epoch_; }

  // All the features that any of the nodes requires.
  const Features& features() const { return features_; }
  // Whether a node has heard of a change that the chain lacks.
  bool HasSeenBeyond(const Chain& chain) const;

  // Returns the latest chain of which every part can be read. With `salvage`, if there are readable
  // parts after that chain, it returns all the readable parts instead, and lists the gaps.
  absl::StatusOr<Chain> ChooseChain(bool salvage);
  // Makes ChooseChain ignore the parts that were written after an unconfirmed salvage. Fails if the
  // latest part is not one of those.
  absl::Status IgnoreSalvage();

  // The stripe groups and the shards on one disk. `position` is an index into disks().
  const google::protobuf::RepeatedField<uint64_t>& GroupsOn(size_t position) const {
    return sources_[position].disk.groups();
  }
  absl::StatusOr<std::vector<pb::ShardId>> ListShards(size_t position, StripeGroup group) const;
  // A part of an encrypted volume is returned without its records unless `backup_key` is given.
  absl::StatusOr<pb::BackupPart> Read(StripeId id, const std::optional<Key>& backup_key = {});

 private:
  struct Part {
    pb::Stripe stripe;  // Its node ids are the made-up ones in `directory_`.
    std::set<uint32_t> found;
    std::optional<absl::Status> readable;
  };

  struct Source {
    rpc::Address address;
    pb::DescribeDiskResponse disk;
  };

  MetadataBackupFinder(std::string volume, rpc::SharedCredentials credentials)
      : credentials_(credentials),
        directory_(std::move(volume), NodeDirectory::Caller::kMaintenance, std::move(credentials)) {
  }

  absl::Status AddNode(const Source& source);
  void AddShard(const rpc::Address& address, const pb::ShardHeader& header);
  absl::Status CheckReadable(StripeId id);
  // Fails if a node does not answer, since the part may then be intact.
  absl::StatusOr<bool> IsReadable(StripeId id);
  absl::StatusOr<pb::ListShardsResponse> List(const Source& source, uint64_t group,
                                              bool headers) const;
  absl::StatusOr<Chain> FollowChain(StripeId last);
  absl::StatusOr<Chain> ChooseWholeChain();
  absl::StatusOr<Chain> GatherParts(StripeId last, uint64_t first);
  absl::Status DescribeVolume(Chain& chain);

  const rpc::SharedCredentials credentials_;
  std::vector<Source> sources_;

  NodeDirectory directory_;
  std::vector<std::string> disks_;
  uint32_t epoch_ = 0;
  Features features_;
  std::map<StripeId, Part> parts_;
};

}  // namespace evenfs::server
