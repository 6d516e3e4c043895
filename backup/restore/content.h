#pragma once

#include "backup/local_files.h"
#include "backup/observer.h"
#include "backup/stored_tree.h"

namespace evenfs::backup {

// Compares and copies the content of one regular file of the volume.
class ContentCopier {
 public:
  ContentCopier(const StoredTree& tree, const Inode& source, Observer& observer)
      : tree_(tree), source_(source), observer_(observer) {}

  // Returns how many bytes at the start of `local`, which has `size` bytes, are right. That is a
  // whole number of pages, or the whole file. It fetches next to nothing from the nodes.
  absl::StatusOr<uint64_t> CountMatching(const Descriptor& local, uint64_t size) const;

  // Appends the content from `offset` on to `local`, which must end there, and keeps holes as
  // holes. Fails with Aborted if the source has changed meanwhile. Returns the bytes written.
  absl::StatusOr<uint64_t> CopyFrom(uint64_t offset, const Descriptor& local) const;

 private:
  bool is_sparse() const { return source_.data_bytes < source_.size; }
  // Returns the start of the first page at or after `offset` that has data, or the size.
  absl::StatusOr<uint64_t> SkipHole(uint64_t offset) const;
  absl::Status Write(const Descriptor& local, uint64_t offset, std::string_view bytes) const;

  const StoredTree& tree_;
  const Inode& source_;
  Observer& observer_;
};

}  // namespace evenfs::backup
