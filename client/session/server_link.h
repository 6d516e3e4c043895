#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "common/chunk/cipher.h"
#include "common/crypto/key_file.h"
#include "common/rpc/call/channel.h"
#include "common/stripe/node_directory.h"
#include "proto/mount.pb.h"
#include "proto/registry.pb.h"

namespace evenfs::fuse {

// A mount's connection to the metadata server, and the latest that it has heard of the nodes and
// of the room on them. Thread-safe.
class ServerLink {
 public:
  // Fails, with the remedy, if no server answers within seconds, its volume lacks nodes, or
  // the token or the key is wrong.
  static absl::StatusOr<std::unique_ptr<ServerLink>> Connect(
      std::vector<rpc::Address> servers, const rpc::SharedCredentials& credentials,
      const std::optional<KeyFile>& key_file);

  // One attempt.
  template <typename Response>
  absl::StatusOr<Response> Call(const google::protobuf::Message& request,
                                const Deadline& deadline) {
    return Noted(channel_->Call<Response>(request, deadline));
  }

  // Waits for a server that is away.
  template <typename Response>
  absl::StatusOr<Response> CallPatiently(const google::protobuf::Message& request,
                                         const Deadline& deadline) {
    return Noted(channel_->CallPatiently<Response>(request, deadline));
  }

  // Asks about the nodes and the room now.
  absl::Status Refresh(const Deadline& deadline);
  absl::Status RefreshPatiently(const Deadline& deadline);

  // The commit of this mount's latest batch.
  void NoteCommit(uint64_t commit) { own_commit_ = commit; }
  // Returns once the metadata copy on the nodes has that one.
  absl::Status AwaitCopy(const Deadline& deadline);

  // Changes when chunks may have moved.
  uint64_t relocations() const { return relocations_; }
  const pb::Volume& volume() const { return volume_; }
  // Null unless the volume is encrypted.
  const ChunkCipher* cipher() const { return cipher_ ? &*cipher_ : nullptr; }
  // What the token allows.
  Scope scope() const { return scope_; }
  bool read_only() const { return read_only_; }
  NodeDirectory& nodes() { return nodes_; }
  pb::Space space() const;

 private:
  ServerLink(std::unique_ptr<rpc::Channel> channel, const pb::DescribeVolumeResponse& described,
             rpc::SharedCredentials credentials, const std::optional<Key>& key);

  template <typename Response>
  absl::StatusOr<Response> Noted(absl::StatusOr<Response> response) {
    if constexpr (requires { response->cluster(); }) {
      if (response.ok()) Note(response->cluster());
    }
    return response;
  }
  void Note(const pb::ClusterState& cluster);

  const std::unique_ptr<rpc::Channel> channel_;
  const pb::Volume volume_;
  const Scope scope_;
  const bool read_only_;
  const std::optional<ChunkCipher> cipher_;
  NodeDirectory nodes_;
  std::atomic<uint64_t> own_commit_ = 0;
  std::atomic<uint64_t> copied_commit_ = 0;
  std::atomic<uint64_t> relocations_ = 0;

  mutable absl::Mutex mutex_;
  pb::Space space_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
