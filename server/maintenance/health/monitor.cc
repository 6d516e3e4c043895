#include "server/maintenance/health/monitor.h"

#include <bit>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/version/program.h"
#include "server/auth/tokens.h"
#include "server/maintenance/health/affected_files.h"
#include "server/maintenance/health/health_summary.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/nodes/code_choice.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/replication/records.h"
#include "server/snapshots/allowances.h"
#include "server/snapshots/policies.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"
#include "server/verification/findings.h"

namespace evenfs::server {
namespace {

constexpr int kFilesInBrief = 10;
constexpr absl::Duration kBriefSearch = absl::Seconds(2);
constexpr uint64_t kMaxBytesOfPaths = 16 * kMiB;
constexpr absl::Duration kCheapSurvey = absl::Milliseconds(100);

void CountStripe(const pb::StripeRecord& record, const NodeMap& nodes, pb::Redundancy& redundancy) {
  // A part of the metadata backup can be written again, so losing one loses no file.
  const bool is_backup = record.stripe().has_backup();
  const int floor = is_backup ? 0 : INT_MIN;
  redundancy.set_spare_nodes(
      std::min(redundancy.spare_nodes(), std::max(nodes.SpareNodes(record), floor)));
  redundancy.set_spare_domains(
      std::min(redundancy.spare_domains(), std::max(nodes.SpareDomains(record), floor)));
  if (nodes.IsCrowded(record.stripe()))
    redundancy.set_crowded_stripes(redundancy.crowded_stripes() + 1);
  if (nodes.Unreadable(record) == 0) return;
  if (is_backup && nodes.SpareNodes(record) < 0)
    redundancy.set_unreadable_backup_parts(redundancy.unreadable_backup_parts() + 1);
  for (uint64_t left = BadShards(record); left != 0; left &= left - 1)
    ++(*redundancy.mutable_damaged_shards_by_node())
        [record.stripe().shards(std::countr_zero(left)).node()];
  const int lost = std::popcount(nodes.Lost(record));
  redundancy.set_degraded_stripes(redundancy.degraded_stripes() + 1);
  redundancy.set_damaged_shards(redundancy.damaged_shards() + lost);
  if (!is_backup && lost > ParityShards(record.stripe()))
    redundancy.set_lost_stripes(redundancy.lost_stripes() + 1);
}

absl::Status ListUnreadable(const Reader& reader, const NodeMap& nodes, bool all,
                            const std::function<bool()>& cancelled, pb::Redundancy& redundancy) {
  const Deadline deadline(all ? absl::InfiniteDuration() : kBriefSearch, cancelled);
  uint64_t bytes = 0;
  return ForEachFileReadability(reader, nodes, [&](InodeId inode, Readability readability) {
    const bool full =
        all ? bytes > kMaxBytesOfPaths : redundancy.unreadable_files_size() == kFilesInBrief;
    redundancy.set_more_files((full && readability != Readability::kReadable) ||
                              !deadline.Check().ok());
    if (readability != Readability::kReadable && !full) {
      pb::Redundancy::File& file = *redundancy.add_unreadable_files();
      file.set_path(PathOf(reader, inode));
      file.set_lost(readability == Readability::kLost);
      bytes += file.ByteSizeLong();
    }
    return !redundancy.more_files();
  });
}

absl::Status DescribeHistory(const Reader& reader, bool in_full, pb::GetStatusResponse& status) {
  ASSIGN_OR_RETURN(const auto policies, ReadPolicies(reader));
  RETURN_IF_ERROR(DescribeReplications(reader, status));
  if (!in_full) {
    DescribeBackups(policies, /*catalog=*/nullptr, status);
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  DescribeBackups(policies, catalog.get(), status);
  ASSIGN_OR_RETURN(const auto verifications, ReadVerifications(reader));
  status.mutable_verifications()->Add(verifications.begin(), verifications.end());
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(reader));
  std::map<std::string, std::string> names;
  for (const pb::TokenRecord& token : tokens) names[TokenId(token.access().key())] = token.name();
  for (pb::Allowance& allowance : FindLowAllowances(*catalog, policies)) {
    const auto token = names.find(allowance.client());
    if (token == names.end() && !allowance.client().empty()) continue;  // It has been revoked.
    if (token != names.end() && !token->second.empty()) allowance.set_client(token->second);
    *status.add_low_allowances() = std::move(allowance);
  }
  return absl::OkStatus();
}

absl::Status DescribePools(const Reader& reader, const NodeMap& nodes, bool with_directories,
                           pb::GetStatusResponse& status) {
  ASSIGN_OR_RETURN(const PoolRecords records, ReadPools(reader));
  std::map<PoolId, pb::PoolStatus*> described;
  for (const auto& [id, record] : records) {
    const Pool pool = PoolOf(nodes.all(), id);
    pb::PoolStatus& each = *(described[id] = status.add_pools());
    *each.mutable_pool() = record;
    each.set_available_bytes(MeasureSpace(pool).available_bytes());
    if (const std::optional<Pool> better = SuggestCode(nodes, pool)) {
      each.set_suggested_data_shards(better->k());
      each.set_suggested_parity_shards(better->m());
    }
    for (const pb::NodeStatus* node : pool.nodes) {
      each.set_stored_bytes(each.stored_bytes() + node->record().shard_bytes());
      if (IsRetired(node->record())) continue;
      each.set_nodes(each.nodes() + 1);
      if (node->up()) each.set_nodes_up(each.nodes_up() + 1);
    }
  }
  if (!with_directories) return absl::OkStatus();
  return reader.ForEach<pb::QuotaRoot>(
      keys::kAllQuotaRoots, "", [&](const pb::QuotaRoot& quota_root) {
        if (!quota_root.settled())
          status.add_unsettled(PathOf(reader, InodeId{quota_root.directory()}));
        if (const auto pool = described.find(PoolId{quota_root.pool()});
            quota_root.has_pool() && pool != described.end())
          pool->second->add_directories(PathOf(reader, InodeId{quota_root.directory()}));
        return true;
      });
}

}  // namespace

// Unless `fresh` is set, a slow survey's result is reused for a while despite new commits. A change
// in the nodes or new damage always causes a new survey.
absl::StatusOr<pb::Redundancy> Monitor::Redundancy(const NodeMap& nodes, bool fresh) {
  const absl::MutexLock lock(&mutex_);
  const pb::VolumeCounters counters = metadata_.counters();
  const uint64_t state_hash = absl::HashOf(nodes.signature(), counters.damage_found());
  // While the store takes no writes, the metadata backup and audits change stripes in memory
  // without a new commit number, so that number cannot validate the cache.
  if (!metadata_.CheckDurable().ok()) commit_ = 0;
  const absl::Time start = MonotonicNow();
  if (state_hash == state_hash_ &&
      (counters.last_commit() == commit_ || (!fresh && start < good_until_))) {
    return redundancy_;
  }
  pb::Redundancy redundancy;
  redundancy.set_spare_nodes(
      static_cast<int>(MinParity(nodes.all(), metadata_.volume().options())));
  redundancy.set_spare_domains(redundancy.spare_nodes());
  RETURN_IF_ERROR(
      ForEachStripe(*metadata_.Snapshot(), StripeId{}, [&](const pb::StripeRecord& record) {
        if (record.live_bytes() > 0) CountStripe(record, nodes, redundancy);
        return true;
      }));
  const absl::Duration took = MonotonicNow() - start;
  good_until_ = took < kCheapSurvey ? start : start + 10 * took;
  state_hash_ = state_hash;
  commit_ = counters.last_commit();
  return redundancy_ = redundancy;
}

absl::Status Monitor::Describe(const pb::GetStatusRequest& request,
                               const std::function<bool()>& cancelled,
                               pb::GetStatusResponse& status) {
  *status.mutable_volume() = metadata_.VolumeWithFeatures();
  *status.mutable_program() = ThisProgram();
  *status.mutable_counters() = metadata_.counters();
  status.set_stale_reason(Message(metadata_.CheckNotStale()));
  backup_writer_.Describe(status);
  status.set_key_holders(key_holders_.count());
  status.set_key_waiting_bytes(key_holders_.waiting_bytes());
  if (const Leadership* leadership = metadata_.leadership()) leadership->ListProblems(status);
  const pb::Fault before = metadata_.DescribeStore().fault();
  absl::Status surveyed = before.kind() == pb::Fault::DISK_HANGS
                              ? absl::UnavailableError(before.message())
                              : Survey(request, cancelled, status);
  *status.mutable_store() = metadata_.DescribeStore();
  status.set_metadata_disk_full(status.store().room_bytes() < kMiB);
  if (!surveyed.ok()) {
    if (absl::IsCancelled(surveyed)) return surveyed;
    status.clear_redundancy();
    status.clear_backup_current();
    status.set_unchecked_reason(Message(surveyed));
  }
  *status.mutable_health() = SummarizeHealth(status);
  return absl::OkStatus();
}

bool Monitor::IsStoreHung() const { return !metadata_.CheckNotHung().ok(); }

absl::Status Monitor::Survey(const pb::GetStatusRequest& request,
                             const std::function<bool()>& cancelled,
                             pb::GetStatusResponse& status) {
  if (request.with_mounts()) RETURN_IF_ERROR(credits_.Describe(status));
  ASSIGN_OR_RETURN(auto members, registry_.Nodes());
  const NodeMap nodes(std::move(members));
  for (const pb::NodeStatus& node : nodes.all()) {
    if (!IsRemoved(node.record())) *status.add_nodes() = node;
  }
  *status.mutable_space() = MeasureSpace(nodes.all());
  status.mutable_space()->set_inodes(status.counters().inodes());
  ASSIGN_OR_RETURN(const auto schedules, ReadSchedules(*metadata_.Snapshot()));
  status.mutable_schedules()->Add(schedules.begin(), schedules.end());
  RETURN_IF_ERROR(DescribeHistory(*metadata_.Snapshot(), request.with_mounts(), status));
  *status.mutable_hot() = hot_replicas_.Status();
  RETURN_IF_ERROR(DescribePools(*metadata_.Snapshot(), nodes, request.with_mounts(), status));
  ASSIGN_OR_RETURN(*status.mutable_redundancy(), Redundancy(nodes, request.fresh()));
  const pb::VolumeCounters& counters = status.counters();
  status.set_backup_current(counters.backup().has_complete() &&
                            counters.backup().commit() >= counters.last_commit() &&
                            status.redundancy().unreadable_backup_parts() == 0);
  if (request.files() == pb::GetStatusRequest::NO_FILES || status.redundancy().spare_nodes() >= 0 ||
      !status.stale_reason().empty()) {
    return absl::OkStatus();
  }
  return ListUnreadable(*metadata_.Snapshot(), nodes,
                        request.files() == pb::GetStatusRequest::ALL_FILES, cancelled,
                        *status.mutable_redundancy());
}

}  // namespace evenfs::server
