// Translates the tree blocks of another volume into this one's.
//
// A translated block records its origin, which is made from the source's hash for it. So a subtree
// that has come once is found again by that hash, wherever it occurs and however the earlier run
// ended. The replication holds a reference to each new block until its parent or its snapshot has
// been added, so an interruption loses none.
//
// The source is not trusted. A block is refused unless this volume could have made it, and all the
// totals in its references are computed again.
#pragma once

#include "proto/replication.pb.h"
#include "server/chunks/chunk_index.h"
#include "server/snapshots/shared/block_table.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Returns the hash of the translation of one of the source's blocks, if the store has one.
absl::StatusOr<std::optional<std::string>> FindImportedBlock(const Reader& reader,
                                                             const pb::Replication& replication,
                                                             const std::string& source_hash);

absl::Status ImportBlocks(Transaction& transaction, const NodeSet& up,
                          const pb::Replication& replication, const pb::ExportedBlocks& blocks,
                          pb::ImportBlocksResponse& response);

// Returns the reference to an imported top block. Fails unless it is one, with all its hard links.
absl::StatusOr<pb::TreeRef> RefToImportedTop(const Reader& reader, const std::string& hash);

// Gives up the replication's reference to the block, if it has one.
absl::Status ReleaseHeldBlock(Transaction& transaction, BlockTable& table, uint64_t replication,
                              const std::string& hash);
// Gives up all of them, in as many commits as that takes.
absl::Status ReleaseHeldBlocks(Metadata& metadata, uint64_t replication);

}  // namespace evenfs::server
