#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "tools/run/drive_set.h"

namespace evenfs::tools {

// A whole volume inside this process: a metadata server and its nodes. They listen on private Unix
// sockets, or on the network. The server always has a private socket too.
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
    std::optional<rpc::Address> listen;
    std::string advertised_host;
    std::optional<server::AuthorityOptions> authority;  // Without it there is no TLS.
  };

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
  absl::StatusOr<rpc::Address> private_socket() const { return sockets_->Socket("meta"); }

 private:
  explicit EmbeddedVolume(Options options) : options_(std::move(options)) {}

  const Options options_;
  std::unique_ptr<DataDirectory> directory_;
  bool is_new_ = false;
  std::unique_ptr<SocketDirectory> sockets_;
  std::unique_ptr<DriveSet> drives_;
  std::unique_ptr<server::MetaServer> server_;
};

}  // namespace evenfs::tools
