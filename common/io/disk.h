// Everything that must survive a power cut is written through these interfaces, so that a test
// can put a disk behind them that forgets what was not synced.
#pragma once

#include <cstdint>
#include <filesystem>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace evenfs {

using Path = std::filesystem::path;

// An open file. Thread-safe.
class File {
 public:
  virtual ~File() = default;

  // Fills `out`. Fails with DataLoss if the file ends first.
  virtual absl::Status Read(uint64_t offset, std::span<char> out) const = 0;
  // Writes the pieces end to end. A failure may leave a part of them.
  virtual absl::Status Write(uint64_t offset, std::initializer_list<std::string_view> pieces) = 0;
  virtual absl::Status Sync() = 0;
  virtual absl::StatusOr<uint64_t> Size() const = 0;
  // Has the next reads come from the disk itself, where there is a cache to pass by.
  virtual void DropCache() const {}

  absl::StatusOr<std::string> ReadString(uint64_t offset, size_t length) const;
};

struct DiskSpace {
  uint64_t total_bytes = 0;
  uint64_t free_bytes = 0;
  std::string filesystem;  // Equal for paths that share this space, and for no others anywhere.
  bool read_only = false;
};

// Thread-safe. A change to a directory is durable only after SyncDirectory.
class Disk {
 public:
  struct Entry {
    std::string name;
    uint64_t size = 0;
  };

  virtual ~Disk() = default;

  // Makes an empty file, private to its owner, in place of any other.
  virtual absl::StatusOr<std::unique_ptr<File>> Create(const Path& path) = 0;
  // For reading. Fails with NotFound if there is none.
  virtual absl::StatusOr<std::unique_ptr<File>> Open(const Path& path) = 0;
  virtual absl::Status Rename(const Path& from, const Path& to) = 0;
  // A file, or an empty directory.
  virtual absl::Status Remove(const Path& path) = 0;
  // Succeeds if the directory is there already.
  virtual absl::Status MakeDirectory(const Path& path) = 0;
  virtual absl::Status SyncDirectory(const Path& path) = 0;
  // In name order.
  virtual absl::StatusOr<std::vector<Entry>> List(const Path& directory) = 0;
  virtual absl::StatusOr<DiskSpace> Space(const Path& path) = 0;
  // Makes, lengthens or shortens a file, so that it takes up this much room. A failure leaves it
  // as long as it was.
  virtual absl::Status Allocate(const Path& path, uint64_t bytes) = 0;

  // Both are durable on return.
  absl::Status MakeDirectoryDurably(const Path& path);
  absl::Status WriteAtomically(const Path& path, std::string_view content);

  // Refuses a file of over a mebibyte.
  absl::StatusOr<std::string> ReadSmallFile(const Path& path);
};

// The machine's real file systems.
Disk& LocalDisk();

// Succeeds if there is nothing there.
absl::Status RemoveTree(const Path& path);

std::string HostName();

}  // namespace evenfs
