#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "absl/functional/function_ref.h"
#include "client/session/base_budget.h"
#include "common/crypto/chunk_cipher.h"
#include "common/crypto/key_file.h"
#include "common/rpc/call/channel.h"
#include "common/stripe/node_directory.h"
#include "proto/mount.pb.h"
#include "proto/registry.pb.h"

namespace evenfs::client {

// A mount's connection to the metadata server, with the latest state of the nodes and of the free
// space that the server has reported. Thread-safe.
class ServerLink {
 public:
  // Fails if no server answers before the deadline, if the volume has too few nodes, or if the
  // token or the key is wrong. The error says how to fix the problem. With `may_lack_key`, an
  // encrypted volume needs no key file.
  static absl::StatusOr<std::unique_ptr<ServerLink>> Connect(
      std::vector<rpc::Address> servers, const rpc::SharedCredentials& credentials,
      const std::optional<KeyFile>& key_file, const Deadline& deadline, bool may_lack_key = false);

  // Does the same with a volume key that is known already, or is nullopt for a plain volume. Fails
  // unless the server keeps the volume with the id `volume`.
  static absl::StatusOr<std::unique_ptr<ServerLink>> ConnectWithKey(
      std::vector<rpc::Address> servers, const rpc::SharedCredentials& credentials,
      const std::string& volume, const std::optional<Key>& key, const Deadline& deadline);

  // Makes one attempt at the call.
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> Call(const Request& request, const Deadline& deadline) {
    return Noted(channel_->Call(request, deadline));
  }

  // Makes one attempt at a request that may be large. The deadline is extended by the time that a
  // slow link may need to send it.
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> CallInBulk(const Request& request, const Deadline& deadline) {
    absl::StatusOr<Response> response;
    RETURN_IF_ERROR(SendInBulk(request.ByteSizeLong(), deadline,
                               [&](rpc::Channel& channel, const Deadline& within) {
                                 return (response = channel.Call(request, within)).status();
                               }));
    return Noted(std::move(response));
  }

  // Retries until the deadline while the server is unreachable.
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> CallWithRetry(const Request& request, const Deadline& deadline) {
    return Noted(channel_->CallWithRetry(request, deadline));
  }

  // For a request that may take any time, or be large. It waits for as long as the server answers
  // pings, and sends the request again for up to the deadline's timeout once it does not.
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> CallPatiently(const Request& request, const Deadline& deadline) {
    absl::StatusOr<Response> response;
    RETURN_IF_ERROR(SendPatiently(request.ByteSizeLong(), deadline,
                                  [&](rpc::Channel& channel, const Deadline& within) {
                                    return (response = channel.Call(request, within)).status();
                                  }));
    return Noted(std::move(response));
  }

  // Fetches the current state of the nodes and the free space.
  absl::Status Refresh(const Deadline& deadline);
  absl::Status RefreshWithRetry(const Deadline& deadline);

  // Returns the inodes' paths, relative to the mount's root. An unknown path is empty, and the
  // result is shorter than `inodes` if the server does not answer soon.
  std::vector<std::string> FindPaths(const std::vector<InodeId>& inodes,
                                     const std::function<bool()>& cancelled);

  // Records the commit number of this mount's latest batch.
  void NoteCommit(uint64_t commit) { own_commit_ = commit; }
  // Returns whether a batch of this mount has marked a confined directory since the last call.
  bool TakeMarkedConfined() { return has_marked_confined_.exchange(false); }
  void NoteMarkedConfined() { has_marked_confined_ = true; }
  // Waits until the metadata backup on the nodes includes the commit last given to NoteCommit.
  absl::Status AwaitMetadataBackup(const Deadline& deadline);

  // A counter that changes whenever chunks may have moved.
  uint64_t relocations() const { return relocations_; }
  const pb::Volume& volume() const { return volume_; }
  // Null unless the volume is encrypted.
  const ChunkCipher* cipher() const { return cipher_ ? &*cipher_ : nullptr; }
  // The volume is encrypted, and this client can neither read its data nor write any.
  bool lacks_key() const { return volume_.encrypted() && !cipher_; }
  // The id of the volume that made the key, or empty for a plain volume.
  const std::string& key_volume() const { return key_volume_; }
  // What the token allows.
  Scope scope() const { return scope_; }
  bool read_only() const { return read_only_ || lacks_key(); }
  bool may_repack() const { return may_repack_ && !lacks_key(); }
  // The path that the scope's directory had at the start. Empty unless the token is confined.
  const std::string& scope_path() const { return scope_path_; }
  const std::vector<rpc::Address>& addresses() const { return channel_->addresses(); }
  const rpc::SharedCredentials& credentials() const { return credentials_; }
  const std::optional<Key>& volume_key() const { return volume_key_; }
  const std::optional<KeyFile>& key_file() const { return key_file_; }

  // Counts the compressed bytes that this client has stored on the nodes, without parity.
  void NoteStored(uint64_t bytes) {
    stored_bytes_ += bytes;
    base_budget_.NoteStored(bytes);
  }
  uint64_t stored_bytes() const { return stored_bytes_; }
  NodeDirectory& nodes() { return nodes_; }
  BaseBudget& base_budget() { return base_budget_; }
  pb::Space space() const;

 private:
  using Unlocker =
      absl::FunctionRef<absl::StatusOr<std::optional<Key>>(const pb::DescribeVolumeResponse&)>;

  static absl::StatusOr<std::unique_ptr<ServerLink>> Open(std::vector<rpc::Address> servers,
                                                          const rpc::SharedCredentials& credentials,
                                                          Unlocker unlock,
                                                          const Deadline& deadline);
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
  absl::Status SendInBulk(uint64_t bytes, const Deadline& deadline,
                          absl::FunctionRef<absl::Status(rpc::Channel&, const Deadline&)> send);
  absl::Status SendPatiently(uint64_t bytes, const Deadline& deadline,
                             absl::FunctionRef<absl::Status(rpc::Channel&, const Deadline&)> send);

  const std::unique_ptr<rpc::Channel> channel_;
  const rpc::SharedCredentials credentials_;
  const pb::Volume volume_;
  const Scope scope_;
  const bool read_only_;
  const bool may_repack_;
  const std::string scope_path_;
  const std::string key_volume_;
  const std::optional<Key> volume_key_;
  const std::optional<ChunkCipher> cipher_;
  std::optional<KeyFile> key_file_;  // It does not change once Connect has returned.
  NodeDirectory nodes_;
  BaseBudget base_budget_;
  std::atomic<uint64_t> own_commit_ = 0;
  std::atomic<bool> has_marked_confined_ = false;
  std::atomic<uint64_t> backed_up_commit_ = 0;
  std::atomic<uint64_t> relocations_ = 0;
  std::atomic<uint64_t> stored_bytes_ = 0;

  mutable absl::Mutex mutex_;
  pb::Space space_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<rpc::Channel> bulk_channel_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::client
