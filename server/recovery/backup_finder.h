#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "common/rpc/call/channel.h"
#include "common/stripe/node_directory.h"
#include "proto/node.pb.h"

namespace evenfs::server {

// The metadata copy as the nodes have it, found without a server. Not thread-safe.
class CopyFinder {
 public:
  struct Chain {
    std::vector<StripeId> parts;  // In the order in which they are applied.
    pb::CopyLink last;
    pb::Volume volume;
    pb::Keyring keyring;
    bool newer_is_lost = false;  // There are traces of later parts that were once whole.
    // The parts before which something is missing.
    std::set<StripeId> gaps;
  };

  // Fails if a node does not answer, or the nodes are of several volumes.
  static absl::StatusOr<std::unique_ptr<CopyFinder>> Survey(
      const std::vector<rpc::Address>& nodes, const rpc::SharedCredentials& credentials);

  // The ids of the disks, in the order of their addresses.
  const std::vector<std::string>& disks() const { return disks_; }
  // The latest that any node or part knows of.
  uint32_t epoch() const { return epoch_; }

  // Whether a node has heard of a change that the chain lacks.
  bool HasSeenBeyond(const Chain& chain) const;

  // The latest chain of which every part can be read. With `salvage`, and if parts can be read that
  // are later than that, it is instead all those that can be read, with gaps between them.
  absl::StatusOr<Chain> ChooseChain(bool salvage);
  // Leaves out the parts that were written after a salvage that has not been confirmed. Fails if
  // the latest are not such parts.
  absl::Status IgnoreSalvage();

  // For the disk at that position.
  const google::protobuf::RepeatedField<uint64_t>& GroupsOn(size_t position) const {
    return sources_[position].disk.groups();
  }
  absl::StatusOr<std::vector<pb::ShardName>> ListShards(size_t position, StripeGroup group) const;
  // Without the key, an encrypted volume's part has no records.
  absl::StatusOr<pb::CopyPart> Read(StripeId id, const std::optional<Key>& copy_key = {});

 private:
  struct Part {
    pb::Stripe stripe;  // Its nodes are those of `directory_`.
    std::set<uint32_t> found;
    std::optional<absl::Status> readable;
  };

  struct Source {
    rpc::Address address;
    pb::DescribeDiskResponse disk;
  };

  CopyFinder(std::string volume, rpc::SharedCredentials credentials)
      : credentials_(credentials),
        directory_(std::move(volume), NodeDirectory::Caller::kUpkeep, std::move(credentials)) {}

  absl::Status AddNode(const Source& source);
  void AddShard(const rpc::Address& address, const pb::ShardHeader& header);
  absl::Status CheckReadable(StripeId id);
  // Fails if a node did not answer, which says nothing of the part.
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
  std::map<StripeId, Part> parts_;
};

}  // namespace evenfs::server
