#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "node/storage_node.h"
#include "server/service/meta_server.h"
#include "tools/run/disk_layout.h"
#include "tools/run/member_node.h"
#include "tools/run/socket_directory.h"

namespace evenfs::tools {

// A whole volume inside this process: a metadata server and its nodes, on private Unix sockets.
class EmbeddedVolume {
 public:
  struct Options {
    Path directory;
    DiskLayout::Wanted layout;
    std::vector<Path> added_disks;  // Absolute.
    server::VolumeFlags volume;
    server::MaintenanceOptions maintenance;
    bool no_deltas = false;
    std::optional<KeyFile> key_file;
    std::optional<pb::ExportedKey> imported_key;
    bool without_key = false;  // An encrypted volume may start without `key_file`.
  };

  // How long Start waits for a drive. A sleeping drive that takes longer joins when it is ready.
  static constexpr absl::Duration kDiskTimeout = absl::Seconds(10);

  // Locks the data directory and reads or plans the layout, but starts nothing. Until Start has
  // succeeded, a new directory is left as it was.
  static absl::StatusOr<std::unique_ptr<EmbeddedVolume>> Claim(Options options);
  ~EmbeddedVolume();

  // Starts the server and the nodes. An existing volume starts without any disks that cannot be
  // used, and forgets the disks whose nodes have been removed.
  absl::Status Start();

  const Path& directory() const { return directory_->path(); }
  const DataDirectory& claimed_directory() const { return *directory_; }
  bool is_new() const { return is_new_; }
  // May be called only after Start has succeeded.
  const server::MetaServer& server() const { return *server_; }
  absl::StatusOr<rpc::Address> server_address() const { return sockets_->Socket("meta"); }

 private:
  explicit EmbeddedVolume(Options options) : options_(std::move(options)) {}

  absl::Status Reopen(DiskLayout& layout);
  absl::Status StartMembers(DiskLayout& layout, const std::vector<pb::NodeRecord>& records);
  absl::StatusOr<node::NodeOptions> OptionsFor(const Path& disk);
  absl::Status StartNode(const Path& disk);

  const Options options_;
  std::unique_ptr<DataDirectory> directory_;
  std::optional<DiskLayout> layout_;
  bool is_new_ = false;
  std::unique_ptr<SocketDirectory> sockets_;
  std::unique_ptr<server::MetaServer> server_;
  std::deque<MemberNode> members_;
  std::vector<std::unique_ptr<node::StorageNode>> new_nodes_;
  int sockets_given_ = 0;
};

}  // namespace evenfs::tools
