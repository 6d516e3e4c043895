#pragma once

#include <memory>
#include <optional>

#include "common/io/disk.h"
#include "common/rpc/address.h"

namespace evenfs::tools {

// A private directory for Unix sockets, which is removed when this is destroyed.
class SocketDirectory {
 public:
  // It lies in /tmp unless `preferred` is a path that a socket's name can start with, and that
  // can be written to.
  static absl::StatusOr<std::unique_ptr<SocketDirectory>> Make(
      const std::optional<Path>& preferred);
  SocketDirectory(const SocketDirectory&) = delete;
  SocketDirectory& operator=(const SocketDirectory&) = delete;
  ~SocketDirectory();

  // `name` has at most seven bytes.
  absl::StatusOr<rpc::Address> Socket(const std::string& name) const;

 private:
  explicit SocketDirectory(Path path) : path_(std::move(path)) {}

  const Path path_;
};

}  // namespace evenfs::tools
