#include "server/nodes/pool_records.h"

#include "common/base/clock.h"
#include "common/stripe/erasure_code.h"
#include "common/text/text.h"
#include "server/nodes/node_records.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr size_t kMaxPoolNameLength = 64;
// Bounds the cost of deduplication: data that is bound to no pool is looked up in every pool.
constexpr size_t kMaxPools = 64;

}  // namespace

pb::Pool DefaultPool(const pb::VolumeOptions& options) {
  pb::Pool pool;
  pool.set_name("default");
  pool.set_data_shards(options.data_shards());
  pool.set_parity_shards(options.parity_shards());
  return pool;
}

absl::StatusOr<PoolRecords> ReadPools(const Reader& reader, const pb::VolumeOptions& options) {
  PoolRecords pools = {{PoolId{}, DefaultPool(options)}};
  RETURN_IF_ERROR(reader.ForEach<pb::Pool>(keys::kAllPools, "", [&](const pb::Pool& pool) {
    pools[PoolId{pool.id()}] = pool;
    return true;
  }));
  return pools;
}

absl::StatusOr<PoolRecords> ReadPools(const Reader& reader) {
  ASSIGN_OR_RETURN(const auto volume, reader.Require<pb::Volume>(keys::kVolume));
  return ReadPools(reader, volume.options());
}

absl::StatusOr<pb::Pool> FindPool(const Reader& reader, const std::string& name) {
  ASSIGN_OR_RETURN(const PoolRecords pools, ReadPools(reader));
  for (const auto& [id, pool] : pools) {
    if (Normalize(pool.name()) == Normalize(name)) return pool;
  }
  return Error(
      Code::kNotFound,
      "no pool is called '{}'; 'evenfs pool list' shows them, and 'evenfs pool create' makes one",
      name);
}

absl::Status CreatePool(Transaction& transaction, const pb::CreatePoolRequest& request) {
  const std::string& name = request.name();
  if (Normalize(name).empty() || name.size() > kMaxPoolNameLength || !IsPrintable(name))
    return Error(Code::kInvalidArgument, "a pool's name is printable text of 1 to {} bytes",
                 kMaxPoolNameLength);
  ASSIGN_OR_RETURN(const PoolRecords pools, ReadPools(transaction));
  pb::Pool pool;
  pool.set_name(name);
  const bool coded = request.data_shards() + request.parity_shards() > 0;
  pool.set_data_shards(coded ? request.data_shards() : pools.at(PoolId{}).data_shards());
  pool.set_parity_shards(coded ? request.parity_shards() : pools.at(PoolId{}).parity_shards());
  RETURN_IF_ERROR(CheckCode(pool.data_shards(), pool.parity_shards()));
  for (const auto& [id, other] : pools) {
    if (Normalize(other.name()) != Normalize(name)) continue;
    if (other.data_shards() == pool.data_shards() && other.parity_shards() == pool.parity_shards())
      return absl::OkStatus();
    return Error(Code::kAlreadyExists,
                 "there is a pool {} already, with the code {}+{}; choose another name",
                 other.name(), other.data_shards(), other.parity_shards());
  }
  if (pools.size() >= kMaxPools)
    return Error(Code::kResourceExhausted, "a volume may have {} pools at most", kMaxPools);
  pool.set_id(transaction.counters().last_pool() + 1);
  transaction.counters().set_last_pool(pool.id());
  transaction.Put(keys::Pool(PoolId{pool.id()}), pool);
  return absl::OkStatus();
}

absl::Status DeletePool(Transaction& transaction, const pb::Pool& pool) {
  if (pool.id() == 0)
    return absl::FailedPreconditionError(
        "the default pool cannot be deleted, but it needs no nodes");
  ASSIGN_OR_RETURN(const auto nodes, ReadNodes(transaction));
  for (const pb::NodeRecord& node : nodes) {
    if (node.pool() != pool.id() || (IsRemoved(node) && node.shard_bytes() == 0)) continue;
    return Error(Code::kFailedPrecondition,
                 "pool {} has the node {}; remove that, or give it another --pool", pool.name(),
                 node.description().name());
  }
  transaction.Delete(keys::Pool(PoolId{pool.id()}));
  return absl::OkStatus();
}

absl::Status CheckCode(uint32_t data_shards, uint32_t parity_shards) {
  if (data_shards > 0 && parity_shards > 0 && uint64_t{data_shards} + parity_shards <= kMaxShards)
    return absl::OkStatus();
  return absl::InvalidArgumentError("the code is impossible");
}

bool HasOtherCode(const pb::Stripe& stripe, const pb::Pool& pool) {
  return std::cmp_not_equal(ParityShards(stripe), pool.parity_shards()) ||
         stripe.data_shards() > pool.data_shards();
}

absl::Status NoteNewStripe(Transaction& transaction, const pb::Stripe& stripe) {
  const std::string key = keys::Pool(PoolId{stripe.pool()});
  ASSIGN_OR_RETURN(auto pool, transaction.Find<pb::Pool>(key));
  if (!pool || !HasOtherCode(stripe, *pool)) return absl::OkStatus();
  pool->set_recode_marks(pool->recode_marks() + 1);
  transaction.Put(key, *pool);
  return absl::OkStatus();
}

absl::Status NoteSpill(Transaction& transaction, PoolId pool, uint64_t bytes) {
  ASSIGN_OR_RETURN(PoolRecords pools, ReadPools(transaction));
  if (!pools.contains(pool)) return absl::OkStatus();
  pb::Pool& record = pools.at(pool);
  record.set_spilled_bytes(record.spilled_bytes() + bytes);
  record.set_spilled_seconds(SecondsNow());
  transaction.Put(keys::Pool(pool), record);
  return absl::OkStatus();
}

}  // namespace evenfs::server
