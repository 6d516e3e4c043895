#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "common/io/disk.h"
#include "tests/support/random.h"

namespace evenfs::test {

// An in-memory disk that loses everything that was not synced when its power is cut. Its root is
// "/".
class ForgetfulDisk final : public Disk {
 private:
  struct Node;

 public:
  // The type of the files that Create and Open return.
  class DiskFile final : public File {
   public:
    DiskFile(ForgetfulDisk& disk, std::shared_ptr<Node> node)
        : disk_(disk), node_(std::move(node)) {}

    absl::Status Read(uint64_t offset, std::span<char> out) const override;
    absl::Status Write(uint64_t offset, std::initializer_list<std::string_view> pieces) override;
    absl::Status Sync() override;
    absl::StatusOr<uint64_t> Size() const override;
    void Resize(uint64_t size);
    bool is_directory() const { return node_->is_directory; }

   private:
    ForgetfulDisk& disk_;
    std::shared_ptr<Node> node_;
  };

  ForgetfulDisk();

  absl::StatusOr<std::unique_ptr<File>> Create(const Path& path) override;
  absl::StatusOr<std::unique_ptr<File>> Open(const Path& path) override;
  absl::Status Rename(const Path& from, const Path& to) override;
  absl::Status Remove(const Path& path) override;
  absl::Status MakeDirectory(const Path& path) override;
  absl::Status SyncDirectory(const Path& path) override;
  absl::StatusOr<std::vector<Entry>> List(const Path& directory) override;
  absl::StatusOr<DiskSpace> Space(const Path& path) override;
  absl::Status Allocate(const Path& path, uint64_t bytes) override;

  // Drops the unsynced changes under `directory`. With `luck`, a random selection of them survives,
  // in whole or in part.
  void CutPower(const Path& directory = "/", Random* luck = nullptr);
  // Makes everything under `directory` durable, like sync(2).
  void SyncAll(const Path& directory);
  // Lets this many more changes through, and fails the rest until the power is cut.
  void FailAfter(size_t changes);
  void SetFreeBytes(uint64_t bytes);

 private:
  using Names = std::map<std::string, std::shared_ptr<Node>>;
  struct Node {
    void Sync() {
      synced_bytes = bytes;
      synced_names = names;
    }

    bool is_directory = false;
    std::string bytes;
    std::string synced_bytes;
    Names names;
    Names synced_names;
  };

  absl::StatusOr<std::shared_ptr<Node>> Find(const Path& path) const;
  absl::Status CountChange();
  // Visits each node before its children. The children are those that the node has after `visit`
  // has returned.
  void Walk(const Path& directory, const std::function<void(Node&)>& visit);

  std::mutex mutex_;
  std::shared_ptr<Node> root_;
  std::optional<size_t> changes_left_;
  uint64_t free_bytes_;
};

}  // namespace evenfs::test
