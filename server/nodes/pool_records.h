// Reads and changes the stored records of pools.
#pragma once

#include <map>

#include "common/base/ids.h"
#include "proto/rules.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

pb::Pool DefaultPool(const pb::VolumeOptions& options);

using PoolRecords = std::map<PoolId, pb::Pool>;

// The result always includes the default pool.
absl::StatusOr<PoolRecords> ReadPools(const Reader& reader, const pb::VolumeOptions& options);
absl::StatusOr<PoolRecords> ReadPools(const Reader& reader);

// Ignores letter case.
absl::StatusOr<pb::Pool> FindPool(const Reader& reader, const std::string& name);

// Also succeeds if a pool with the same name and code already exists.
absl::Status CreatePool(Transaction& transaction, const pb::CreatePoolRequest& request);
// Fails if the pool has nodes. The caller must check that no directory is bound to it.
absl::Status DeletePool(Transaction& transaction, const pb::Pool& pool);

// Fails with InvalidArgument unless a stripe can have that many shards of each kind.
absl::Status CheckCode(uint32_t data_shards, uint32_t parity_shards);
// Whether the stripe must be rewritten to have the pool's code. One that is only narrower need not.
bool HasOtherCode(const pb::Stripe& stripe, const pb::Pool& pool);
// Has the pool recoded again if the new stripe was planned before its code changed.
absl::Status NoteNewStripe(Transaction& transaction, const pb::Stripe& stripe);

absl::Status NoteSpill(Transaction& transaction, PoolId pool, uint64_t bytes);

}  // namespace evenfs::server
