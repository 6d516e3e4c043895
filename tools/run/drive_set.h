#pragma once

#include <map>
#include <set>

#include "server/service/meta_server.h"
#include "tools/run/disk_layout.h"
#include "tools/run/member_node.h"
#include "tools/run/socket_directory.h"

namespace evenfs::tools {

// Runs a node for each drive of an EmbeddedVolume, and keeps the stored list of those drives.
// Thread-safe.
class DriveSet final : public server::EmbeddedDrives {
 public:
  // How long a start waits for a drive. A sleeping drive that takes longer joins when it is ready.
  static constexpr absl::Duration kDiskTimeout = absl::Seconds(10);

  // `sockets` must outlive the set. With `any_port`, the kernel chooses the nodes' TCP ports.
  DriveSet(DiskLayout layout, const SocketDirectory& sockets, absl::Duration disk_timeout,
           std::string advertised_host, bool any_port)
      : sockets_(sockets),
        disk_timeout_(disk_timeout),
        advertised_host_(std::move(advertised_host)),
        any_port_(any_port),
        layout_(std::move(layout)) {}

  // Exactly one of these two must be called. `server` must live until Stop has returned.
  // `committed` is called once the drives belong to the volume.
  absl::Status StartNew(server::MetaServer& server, const std::function<void()>& committed);
  // Starts without any drives that cannot be used, and forgets those whose nodes have been removed.
  absl::Status Reopen(server::MetaServer& server, const DiskLayout::Wanted& wanted,
                      const std::vector<Path>& added);
  // Stops all the nodes. No drive can be added afterwards.
  void Stop();

  absl::StatusOr<pb::AddDriveResponse> Add(const pb::AddDriveRequest& request) override;
  absl::Status ReleaseRemoved() override;

 private:
  // Returns the records of the nodes that have ever run in this process.
  absl::StatusOr<std::vector<pb::NodeRecord>> ReadRecords() ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::Status StartMembers(const std::vector<Path>& disks,
                            const std::vector<pb::NodeRecord>& records)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status StartNode(const Path& disk) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void StopNode(const Path& disk) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status ReleaseRemovedLocked() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns nullopt if no node of this process that has not been removed was last in `disk`.
  absl::StatusOr<std::optional<pb::NodeStatus>> FindNodeIn(const Path& disk)
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<pb::AddDriveResponse> Adopt(const Path& disk, bool is_new)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<rpc::Address> NextAddress() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<node::NodeOptions> OptionsFor(const Path& disk)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const SocketDirectory& sockets_;
  const absl::Duration disk_timeout_;
  const std::string advertised_host_;
  const bool any_port_;

  absl::Mutex mutex_;
  server::MetaServer* server_ ABSL_GUARDED_BY(mutex_) = nullptr;  // Null unless the nodes run.
  DiskLayout layout_ ABSL_GUARDED_BY(mutex_);
  std::map<Path, MemberNode> members_ ABSL_GUARDED_BY(mutex_);
  std::map<Path, std::unique_ptr<node::StorageNode>> new_nodes_ ABSL_GUARDED_BY(mutex_);
  std::set<uint32_t> released_ ABSL_GUARDED_BY(mutex_);  // The removed nodes that no longer run.
  int addresses_given_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::tools
