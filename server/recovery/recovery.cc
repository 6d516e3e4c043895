#include "server/recovery/recovery.h"

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_join.h"
#include "common/base/lease_units.h"
#include "common/io/data_directory.h"
#include "server/auth/keyring.h"
#include "server/auth/tokens.h"
#include "server/chunks/stripe_table.h"
#include "server/nodes/node_records.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/recovery/salvage/salvage.h"
#include "server/recovery/store_paths.h"
#include "server/sessions/mount_records.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr uint32_t kLastEpoch = 0xfffe;

absl::StatusOr<pb::CommitRecord> JoinRecords(const pb::BackupPart& part) {
  pb::CommitRecord all;
  for (const pb::PackedRecord& packed : part.records()) {
    ASSIGN_OR_RETURN(pb::CommitRecord record, UnpackRecord(packed));
    for (pb::CommitRecord::Mutation& mutation : *record.mutable_mutations()) {
      if (!keys::IsLocal(mutation.key())) *all.add_mutations() = std::move(mutation);
    }
  }
  return all;
}

// Returns a report if the chain has gaps, and so had to be salvaged.
absl::StatusOr<std::optional<SalvageReport>> ApplyChain(
    MetadataBackupFinder& finder, const MetadataBackupFinder::Chain& chain,
    const std::optional<Key>& backup_key, Database& database,
    const std::function<void(size_t)>& progress) {
  Salvage salvage(database);
  for (size_t done = 0; done < chain.parts.size(); progress(++done)) {
    ASSIGN_OR_RETURN(const pb::BackupPart part, finder.Read(chain.parts[done], backup_key));
    ASSIGN_OR_RETURN(const pb::CommitRecord commits, JoinRecords(part));
    RETURN_IF_ERROR(salvage.NotePart(commits, chain.gaps.contains(chain.parts[done])));
    RETURN_IF_ERROR(database.Apply(commits));
  }
  if (chain.gaps.empty()) return std::nullopt;
  if (chain.volume.encrypted()) {
    ScratchStore store(database);
    RETURN_IF_ERROR(store.Put(std::string(keys::kKeyring), chain.keyring));
    RETURN_IF_ERROR(store.Flush());
  }
  std::vector<SalvagedDisk> disks;
  for (const std::string& id : finder.disks()) {
    const auto& groups = finder.GroupsOn(disks.size());
    disks.push_back({id,
                     {groups.begin(), groups.end()},
                     std::bind_front(&MetadataBackupFinder::ListShards, &finder, disks.size())});
  }
  return salvage.Finish(chain.volume, disks, InodeId{FirstIdOf(finder.epoch() + 1)});
}

// Marks a salvaged store as stale, which stops a server that knows nothing of salvages. The mark is
// not backed up, so it must also be set again after an earlier, unconfirmed salvage.
absl::Status MarkIfSalvaged(Database& database) {
  ScratchStore store(database);
  ASSIGN_OR_RETURN(const auto counters, store.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  if (counters.salvaged())
    RETURN_IF_ERROR(store.Set(std::string(keys::kStale), std::string(keys::kStaleForSalvage)));
  return store.Flush();
}

// Drops the old backup's parts from the metadata, and moves all ids to the new epoch. The parts'
// shards stay on the nodes until the new epoch has a complete backup of its own.
absl::Status BeginEpoch(Transaction& transaction, pb::Volume& volume, uint32_t epoch) {
  StripeTable stripes(transaction);
  const auto drop = [&](const pb::StripeRecord& part) -> absl::StatusOr<bool> {
    if (part.stripe().has_backup()) RETURN_IF_ERROR(stripes.Drop(StripeId{part.stripe().id()}));
    return true;
  };
  RETURN_IF_ERROR(
      ForEachStripe(transaction, StripeId{FirstIdOf(volume.epoch()) | kBackupStripeBit}, drop));
  // A mount that is still running may have seen commits that were lost, so its session is ended.
  ASSIGN_OR_RETURN(auto mounts, ReadMounts(transaction));
  for (auto& [mount, record] : mounts) {
    record.clear_session();
    record.clear_mounted();
    record.clear_has_leases();
    transaction.Put(keys::Mount(mount), record);
  }
  volume.set_epoch(epoch);
  transaction.Put(std::string(keys::kVolume), volume);
  pb::VolumeCounters& counters = transaction.counters();
  counters.clear_backup();
  // Mounts' journals may hold inodes from ranges that were reserved after the last recovered
  // commit. This key records where those unrecorded ranges begin.
  transaction.Mark(keys::InodeRange(Scope{}, counters.next_inode()));
  // A salvage uses the epoch's first inode number for lost+found.
  counters.set_next_inode(FirstIdOf(epoch) + (counters.salvaged() ? kInodesInUnit : 0));
  counters.set_next_chunk(FirstIdOf(epoch));
  counters.set_next_stripe(FirstIdOf(epoch));
  counters.set_next_node(epoch << 16);
  counters.set_last_pool(epoch << 16);
  return absl::OkStatus();
}

absl::Status RecoverAuthority(Transaction& transaction, const RecoveryOptions& options,
                              pb::ServerSecrets& secrets) {
  ASSIGN_OR_RETURN(const auto authority, transaction.Get(keys::kAuthority));
  // Tokens are deleted even if there is no authority, because a salvage may have kept them and lost
  // the authority.
  if (!authority || options.new_authority) {
    transaction.Delete(std::string(keys::kAuthority));
    ASSIGN_OR_RETURN(const auto tokens, ReadTokens(transaction));
    for (const auto& token : tokens) transaction.Delete(keys::Token(token.access().key()));
    return absl::OkStatus();
  }
  if (!options.token) {
    return absl::FailedPreconditionError(
        "the volume has tokens; give an admin's with --token-file FILE or EVENFS_TOKEN, or, if "
        "none is left, add --new-authority, which makes them all void");
  }
  ASSIGN_OR_RETURN(const Key master_key, RecoverMasterKey(transaction, *options.token));
  secrets.set_master_key(std::string(master_key.bytes()));
  return absl::OkStatus();
}

absl::StatusOr<Recovered> BuildStore(MetadataBackupFinder& finder,
                                     const MetadataBackupFinder::Chain& chain, const Path& store,
                                     const RecoveryOptions& options, pb::ServerSecrets& secrets,
                                     const std::function<void(size_t)>& progress) {
  RETURN_IF_ERROR(Features(chain.volume.features()).CheckKnown("the volume"));
  ASSIGN_OR_RETURN(const auto backup_key,
                   RecoverBackupKey(chain.volume, chain.keyring, options.key_file));
  if (backup_key) secrets.set_backup_key(std::string(backup_key->bytes()));
  ASSIGN_OR_RETURN(auto database, Database::Open(store, /*create=*/true));
  ASSIGN_OR_RETURN(auto salvage, ApplyChain(finder, chain, backup_key, *database, progress));
  RETURN_IF_ERROR(MarkIfSalvaged(*database));
  ASSIGN_OR_RETURN(const auto metadata, Metadata::Open(std::move(database), std::nullopt));
  if (!salvage && metadata->counters().last_commit() != chain.last.last_record()) {
    return absl::DataLossError("the metadata backup does not end at the commit that it names");
  }
  Recovered recovered{.volume = metadata->volume(),
                      .seconds = chain.last.seconds(),
                      .lacks_commits = chain.newer_is_lost || finder.HasSeenBeyond(chain),
                      .salvage = std::move(salvage)};
  // The nodes may have heard of an upgrade that the metadata backup does not have yet.
  *recovered.volume.mutable_features() =
      metadata->features().Get().With(finder.features()).ToList();
  RETURN_IF_ERROR(metadata->Commit([&](Transaction& transaction) {
    RETURN_IF_ERROR(RecoverAuthority(transaction, options, secrets));
    return BeginEpoch(transaction, recovered.volume, finder.epoch() + 1);
  }));
  recovered.counters = metadata->counters();
  ASSIGN_OR_RETURN(recovered.members, ReadNodes(*metadata->Snapshot()));
  std::erase_if(recovered.members, IsRemoved);
  ASSIGN_OR_RETURN(const auto pools, ReadPools(*metadata->Snapshot(), recovered.volume.options()));
  std::map<PoolId, uint32_t> missing;
  for (const pb::NodeRecord& node : recovered.members) {
    if (node.state() != pb::NODE_STATE_DRAINED &&
        std::ranges::count(finder.disks(), node.description().disk()) == 0) {
      recovered.missing.push_back(node.description().name());
      const auto pool = pools.find(PoolId{node.pool()});
      recovered.misses_a_pool |=
          pool != pools.end() && ++missing[pool->first] > pool->second.parity_shards();
    }
  }
  return recovered;
}

absl::Status RefuseOlderState(std::string_view why) {
  return Error(Code::kFailedPrecondition,
               "{}; give every disk that is left, or add --force to go on from what these hold, "
               "and give up the rest",
               why);
}

}  // namespace

absl::StatusOr<Recovered> Recover(MetadataBackupFinder& finder,
                                  const MetadataBackupFinder::Chain& chain, const Path& directory,
                                  const RecoveryOptions& options,
                                  const std::function<void(size_t)>& progress) {
  if (finder.epoch() >= kLastEpoch) return absl::OutOfRangeError("the volume has no epochs left");
  if (chain.newer_is_lost && !options.force) {
    return RefuseOlderState("the latest parts of the metadata backup cannot be read");
  }
  ASSIGN_OR_RETURN(const auto claimed, DataDirectory::Claim(directory, "meta"));
  if (LocalDisk().Open(StoreIn(*claimed)).ok()) {
    return Error(Code::kAlreadyExists,
                 "{} holds metadata already; move that directory aside, or choose another --data",
                 claimed->path().string());
  }
  const Path partial = PartialStoreIn(*claimed);
  RETURN_IF_ERROR(RemoveTree(partial));
  const absl::Cleanup tidy = [&] { LogIfError(RemoveTree(partial), "after a failure"); };
  pb::ServerSecrets secrets;
  ASSIGN_OR_RETURN(Recovered recovered,
                   BuildStore(finder, chain, partial, options, secrets, progress));
  if (recovered.misses_a_pool && !options.force) {
    return RefuseOlderState(
        fmt::format("{} are missing, so the metadata backup may go on elsewhere",
                    absl::StrJoin(recovered.missing, ", ")));
  }
  RETURN_IF_ERROR(InstallPartialStore(*claimed, recovered.volume, secrets));
  claimed->Keep();
  return recovered;
}

}  // namespace evenfs::server
