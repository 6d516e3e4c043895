#pragma once

#include <functional>

#include "backup/save/changes.h"

namespace evenfs::backup {

// Counts and lists what a backup would do, and changes nothing.
class DryRun final : public ChangeSink {
 public:
  enum class Action : uint8_t { kAdd, kChange, kDelete };
  // Receives the source's path. If it fails, so does the run.
  using List = std::function<absl::Status(Action action, const std::string& path)>;

  DryRun(const StoredTree& tree, List list) : tree_(tree), list_(std::move(list)) {}

  absl::StatusOr<InodeId> MakeDirectory(DirectoryPair& parent, const std::string& name,
                                        const SourceFile& source) override;
  absl::Status Add(Change change) override;
  absl::Status Drain() override { return absl::OkStatus(); }

  const Counts& counts() const { return counts_; }

 private:
  const StoredTree& tree_;
  const List list_;
  Counts counts_;
};

}  // namespace evenfs::backup
