#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "common/io/data_directory.h"
#include "node/storage_node.h"
#include "server/meta_server.h"

namespace evenfs::tools {

// A whole volume inside this process: a metadata server and its nodes, on private Unix sockets.
class EmbeddedVolume {
 public:
  struct Options {
    Path directory;
    std::optional<uint32_t> nodes;
    std::vector<Path> disks;  // Absolute.
    server::VolumeFlags volume;
  };

  // Checks the options against what is stored, and starts nothing. Until Start has succeeded, a new
  // directory is left as it was.
  static absl::StatusOr<std::unique_ptr<EmbeddedVolume>> Claim(Options options);
  ~EmbeddedVolume();

  // A volume that exists starts without the disks that cannot be used.
  absl::Status Start();

  const Path& directory() const { return directory_->path(); }
  bool is_new() const { return is_new_; }
  absl::StatusOr<rpc::Address> server_address() const { return Socket("meta"); }

 private:
  explicit EmbeddedVolume(Options options) : options_(std::move(options)) {}

  absl::Status PlanLayout();
  absl::Status CheckLayout() const;
  absl::Status MakeSocketDirectory();
  absl::StatusOr<rpc::Address> Socket(const std::string& name) const;
  absl::Status CheckDisk(const Path& disk) const;
  absl::Status StartNode(int index);

  const Options options_;
  std::unique_ptr<DataDirectory> directory_;
  pb::EmbeddedLayout layout_;
  bool is_new_ = false;
  Path sockets_;
  std::unique_ptr<server::MetaServer> server_;
  std::vector<std::unique_ptr<node::StorageNode>> nodes_;
};

}  // namespace evenfs::tools
