#pragma once

#include <filesystem>
#include <utility>

#include "absl/status/statusor.h"

namespace evenfs {

// Owns a file descriptor.
class Descriptor {
 public:
  // Opens `path` with `flags` and O_CLOEXEC. If that creates the file, its mode is 0600.
  static absl::StatusOr<Descriptor> Open(const std::filesystem::path& path, int flags);

  explicit Descriptor(int fd = -1) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor();

  int get() const { return fd_; }

 private:
  int fd_;
};

}  // namespace evenfs
