// What is stored about pools, and the rules for changing it.
#pragma once

#include <map>

#include "proto/rules.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

pb::Pool DefaultPool(const pb::VolumeOptions& options);

using PoolRecords = std::map<PoolId, pb::Pool>;

// The default pool is always among them.
absl::StatusOr<PoolRecords> ReadPools(const Reader& reader, const pb::VolumeOptions& options);
absl::StatusOr<PoolRecords> ReadPools(const Reader& reader);

// Letter case does not count.
absl::StatusOr<pb::Pool> FindPool(const Reader& reader, const std::string& name);

// Succeeds if there is just such a pool already.
absl::Status CreatePool(Transaction& transaction, const pb::CreatePoolRequest& request);
// Only one that has no nodes, data or directories.
absl::Status DeletePool(Transaction& transaction, const std::string& name);

absl::Status NoteSpill(Transaction& transaction, PoolId pool, uint64_t bytes);

}  // namespace evenfs::server
