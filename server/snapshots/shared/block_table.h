#pragma once

#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/chunks/recipe_editor.h"
#include "server/store/blocks/tree_block.h"

namespace evenfs::server {

// Makes one transaction's changes to tree blocks and their reference counts.
//
// A block holds a reference to each block and page that it names. One that has no references is
// listed as unused. That is so for a new block until its parent is stored, and for the top block of
// a deleted snapshot. So neither a crash nor a deletion can leave a block behind unnoticed.
class BlockTable {
 public:
  explicit BlockTable(Transaction& transaction) : transaction_(transaction) {}

  // Does nothing if the store has the block. Its pages must be in `earlier`, and their chunks must
  // have been pinned since then.
  absl::Status Add(const std::string& hash, const pb::TreeBlock& block, const std::string& bytes,
                   const Reader& earlier);
  absl::Status Reference(const std::string& hash);
  absl::Status Release(const std::string& hash);

  // Deletes as many unused blocks as one transaction may. Returns whether there were any.
  absl::StatusOr<bool> DeleteUnused();

  // Writes the buffered changes to the transaction. This must be the last call.
  absl::Status Flush();

 private:
  struct Uses {
    uint64_t count = 0;
    bool listed_as_unused = false;  // In the store.
  };

  absl::StatusOr<Uses*> Require(const std::string& hash);
  absl::Status Delete(const std::string& hash);

  Transaction& transaction_;
  ChunkTable chunks_{transaction_};
  RecipeEditor recipes_{transaction_, chunks_};
  absl::flat_hash_map<std::string, Uses> uses_;
  std::vector<std::string> unused_;  // Those that this transaction has released for the last time.
  size_t deleted_items_ = 0;
};

}  // namespace evenfs::server
