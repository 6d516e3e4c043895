#pragma once

#include <memory>
#include <optional>

#include "common/io/disk.h"
#include "common/rpc/address.h"

namespace evenfs::tools {

// A private directory for Unix sockets, which is removed when this is destroyed.
class SocketDirectory {
 public:
  // Uses `preferred` if it is writable, and is a valid start for a socket's path. Otherwise makes a
  // directory in /tmp.
  static absl::StatusOr<std::unique_ptr<SocketDirectory>> Make(
      const std::optional<Path>& preferred);
  SocketDirectory(const SocketDirectory&) = delete;
  SocketDirectory& operator=(const SocketDirectory&) = delete;
  ~SocketDirectory();

  // `name` must be at most seven bytes long.
  absl::StatusOr<rpc::Address> Socket(const std::string& name) const;

 private:
  explicit SocketDirectory(Path path) : path_(std::move(path)) {}

  const Path path_;
};

}  // namespace evenfs::tools
