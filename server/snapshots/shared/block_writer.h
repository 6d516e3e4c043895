#pragma once

#include <functional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/snapshots/shared/added_data.h"
#include "server/store/blocks/tree_block.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Stores new tree blocks, in commits of bounded size. They are unused until a snapshot refers to
// them, so the caller must keep unused blocks from being deleted. Not thread-safe.
class BlockWriter final : public BlockSink {
 public:
  // The blocks' pages must be in `view`, and all chunks must have been pinned since before it was
  // taken. `added` is shown each block that the store lacked, and may be null.
  BlockWriter(Metadata& metadata, const Reader& view, std::function<bool()> cancelled,
              AddedData* added = nullptr)
      : metadata_(metadata), view_(view), cancelled_(std::move(cancelled)), added_(added) {}

  absl::StatusOr<TreeBlockPtr> Load(const std::string& hash) const override;

  // Commits the blocks that are waiting. `also` may add changes to the same commit.
  absl::Status Commit(const Metadata::Decide& also = nullptr);

 private:
  struct Waiting {
    std::string hash;
    TreeBlockPtr block;
    std::string bytes;
  };

  absl::Status Store(const std::string& hash, TreeBlockPtr block, std::string bytes) override;

  Metadata& metadata_;
  const Reader& view_;
  const std::function<bool()> cancelled_;
  AddedData* const added_;
  std::unique_ptr<Reader> latest_ = metadata_.Snapshot();
  std::vector<Waiting> waiting_;
  absl::flat_hash_map<std::string, TreeBlockPtr> waiting_by_hash_;
  size_t effort_ = 0;
};

}  // namespace evenfs::server
