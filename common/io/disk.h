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
  // Writes the pieces consecutively, starting at `offset`. A failure may leave them partly written.
  virtual absl::Status Write(uint64_t offset, std::initializer_list<std::string_view> pieces) = 0;
  virtual absl::Status Sync() = 0;
  virtual absl::StatusOr<uint64_t> Size() const = 0;
  // Drops any cached content, so that the next reads come from the disk itself.
  virtual void DropCache() const {}

  absl::StatusOr<std::string> ReadString(uint64_t offset, size_t length) const;
};

struct DiskSpace {
  uint64_t total_bytes = 0;
  uint64_t free_bytes = 0;
  // Identifies the file system. Two paths, on any machines, have the same value exactly if they
  // share their free space.
  std::string filesystem;
  bool read_only = false;
};

// Operations on files and directories. A change to a directory is durable only after SyncDirectory.
// Thread-safe.
class Disk {
 public:
  struct Entry {
    std::string name;
    uint64_t size = 0;
  };

  virtual ~Disk() = default;

  // Creates an empty file that only its owner may access. An existing file is truncated.
  virtual absl::StatusOr<std::unique_ptr<File>> Create(const Path& path) = 0;
  // Opens a file for reading. Fails with NotFound if it does not exist.
  virtual absl::StatusOr<std::unique_ptr<File>> Open(const Path& path) = 0;
  virtual absl::Status Rename(const Path& from, const Path& to) = 0;
  // Removes a file or an empty directory.
  virtual absl::Status Remove(const Path& path) = 0;
  // Succeeds if the directory is there already.
  virtual absl::Status MakeDirectory(const Path& path) = 0;
  virtual absl::Status SyncDirectory(const Path& path) = 0;
  // Returns the entries of `directory`, sorted by name.
  virtual absl::StatusOr<std::vector<Entry>> List(const Path& directory) = 0;
  virtual absl::StatusOr<DiskSpace> Space(const Path& path) = 0;
  // Creates, extends or truncates a file so that it occupies `bytes` of disk space. A failure
  // leaves its length unchanged.
  virtual absl::Status Allocate(const Path& path, uint64_t bytes) = 0;

  // The directory or the file that these two create is durable on return.
  absl::Status MakeDirectoryDurably(const Path& path);
  absl::Status WriteAtomically(const Path& path, std::string_view content);

  // Returns the content of a file. Fails with DataLoss if it is larger than 1 MiB.
  absl::StatusOr<std::string> ReadSmallFile(const Path& path);
};

// Returns the Disk that accesses the machine's real file systems.
Disk& LocalDisk();

// Removes `path` and everything below it. Succeeds if `path` does not exist.
absl::Status RemoveTree(const Path& path);

std::string HostName();

}  // namespace evenfs
