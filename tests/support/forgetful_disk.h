#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "common/io/disk.h"

namespace evenfs::test {

// A disk in memory that loses, when its power is cut, all that was not synced. Its root is "/".
class ForgetfulDisk final : public Disk {
 public:
  ForgetfulDisk();

  absl::StatusOr<std::unique_ptr<File>> Create(const Path& path) override;
  absl::StatusOr<std::unique_ptr<File>> Open(const Path& path) override;
  absl::Status Rename(const Path& from, const Path& to) override;
  absl::Status Remove(const Path& path) override;
  absl::Status MakeDirectory(const Path& path) override;
  absl::Status SyncDirectory(const Path& path) override;
  absl::StatusOr<std::vector<Entry>> List(const Path& directory) override;
  absl::StatusOr<DiskSpace> Space(const Path& path) override;

  void CutPower();
  // Lets this many more changes through, and fails the rest until the power is cut.
  void FailAfter(size_t changes);
  void SetFreeBytes(uint64_t bytes);

 private:
  class OpenFile;
  struct Node;
  using Names = std::map<std::string, std::shared_ptr<Node>>;
  struct Node {
    bool is_directory = false;
    std::string bytes;
    std::string synced_bytes;
    Names names;
    Names synced_names;
  };

  absl::StatusOr<std::shared_ptr<Node>> Find(const Path& path) const;
  absl::Status CountChange();

  std::mutex mutex_;
  std::shared_ptr<Node> root_;
  std::optional<size_t> changes_left_;
  uint64_t free_bytes_;
};

}  // namespace evenfs::test
