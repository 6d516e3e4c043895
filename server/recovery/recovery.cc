#include "server/copy/recovery.h"

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_join.h"
#include "common/base/lease_units.h"
#include "common/io/data_directory.h"
#include "server/auth/keyring.h"
#include "server/auth/tokens.h"
#include "server/chunks/stripe_table.h"
#include "server/nodes/node_records.h"
#include "server/nodes/pool_records.h"
#include "server/mounts/records.h"
#include "server/store/schema/stripes.h"
#include "server/salvage/salvage.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"
#include "server/recovery/store_paths.h"

namespace evenfs::server {
namespace {

constexpr uint32_t kLastEpoch = 0xfffe;

absl::StatusOr<pb::CommitRecord> JoinRecords(const pb::CopyPart& part) {
  pb::CommitRecord all;
  for (const pb::PackedRecord& packed : part.records()) {
    ASSIGN_OR_RETURN(pb::CommitRecord record, UnpackRecord(packed));
    for (pb::CommitRecord::Mutation& mutation : *record.mutable_mutations()) {
      if (!keys::IsLocal(mutation.key())) *all.add_mutations() = std::move(mutation);
    }
  }
  return all;
}

// Gives a report if the chain has gaps.
absl::StatusOr<std::optional<SalvageReport>> ApplyChain(
    CopyFinder& finder, const CopyFinder::Chain& chain, const std::optional<Key>& copy_key,
    Database& database, const std::function<void(size_t)>& progress) {
  Salvage salvage(database);
  for (size_t done = 0; done < chain.parts.size(); progress(++done)) {
    ASSIGN_OR_RETURN(const pb::CopyPart part, finder.Read(chain.parts[done], copy_key));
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
                     std::bind_front(&CopyFinder::ListShards, &finder, disks.size())});
  }
  return salvage.Finish(chain.volume, disks, InodeId{FirstIdOf(finder.epoch() + 1)});
}

// The mark is not in the metadata copy, so it is also needed if an earlier salvage is unconfirmed.
absl::Status MarkIfSalvaged(Database& database) {
  ScratchStore store(database);
  ASSIGN_OR_RETURN(const auto ledger, store.Require<pb::Ledger>(keys::kLedger));
  if (ledger.salvaged())
    RETURN_IF_ERROR(store.Set(std::string(keys::kStale), std::string(keys::kStaleForSalvage)));
  return store.Flush();
}

// The old copy's shards stay on the nodes, unlisted, until the new epoch has a copy of its own.
absl::Status BeginEpoch(Transaction& transaction, pb::Volume& volume, uint32_t epoch) {
  StripeTable stripes(transaction);
  const auto drop = [&](const pb::StripeRecord& part) -> absl::StatusOr<bool> {
    if (part.stripe().has_copy()) RETURN_IF_ERROR(stripes.Drop(StripeId{part.stripe().id()}));
    return true;
  };
  RETURN_IF_ERROR(
      ForEachStripe(transaction, StripeId{FirstIdOf(volume.epoch()) | kCopyStripeBit}, drop));
  // A mount that is still running may have seen later commits, so it must start again.
  ASSIGN_OR_RETURN(auto mounts, ReadMounts(transaction));
  for (auto& [mount, record] : mounts) {
    record.clear_session();
    record.clear_mounted();
    record.clear_has_leases();
    transaction.Put(keys::Mount(mount), record);
  }
  volume.set_epoch(epoch);
  transaction.Put(std::string(keys::kVolume), volume);
  pb::Ledger& ledger = transaction.ledger();
  ledger.clear_copy();
  // Journals may hold inodes from ranges that were reserved later than the copy goes.
  transaction.Mark(keys::InodeRange(Scope{}, ledger.next_inode()));
  // A salvage takes the first number for the directory of what it has found.
  ledger.set_next_inode(FirstIdOf(epoch) + (ledger.salvaged() ? kInodesInUnit : 0));
  ledger.set_next_chunk(FirstIdOf(epoch));
  ledger.set_next_stripe(FirstIdOf(epoch));
  ledger.set_next_node(epoch << 16);
  ledger.set_last_pool(epoch << 16);
  return absl::OkStatus();
}

absl::Status RecoverAuthority(Transaction& transaction, const RecoveryTerms& terms,
                              pb::ServerSecrets& secrets) {
  ASSIGN_OR_RETURN(const auto authority, transaction.Get(keys::kAuthority));
  // A salvage may have found tokens without the authority that they belong to.
  if (!authority || terms.new_authority) {
    transaction.Delete(std::string(keys::kAuthority));
    ASSIGN_OR_RETURN(const auto tokens, ReadTokens(transaction));
    for (const auto& token : tokens) transaction.Delete(keys::Token(token.admission().key()));
    return absl::OkStatus();
  }
  if (!terms.token) {
    return absl::FailedPreconditionError(
        "the volume has tokens; give an admin's with --token-file FILE or EVENFS_TOKEN, or, if "
        "none is left, add --new-authority, which makes them all void");
  }
  ASSIGN_OR_RETURN(const Key master_key, RecoverMasterKey(transaction, *terms.token));
  secrets.set_master_key(std::string(master_key.bytes()));
  return absl::OkStatus();
}

absl::StatusOr<Recovered> BuildStore(CopyFinder& finder, const CopyFinder::Chain& chain,
                                     const Path& store, const RecoveryTerms& terms,
                                     pb::ServerSecrets& secrets,
                                     const std::function<void(size_t)>& progress) {
  ASSIGN_OR_RETURN(const auto copy_key,
                   RecoverCopyKey(chain.volume, chain.keyring, terms.key_file));
  if (copy_key) secrets.set_copy_key(std::string(copy_key->bytes()));
  ASSIGN_OR_RETURN(auto database, Database::Open(store, /*create=*/true));
  ASSIGN_OR_RETURN(auto salvage, ApplyChain(finder, chain, copy_key, *database, progress));
  RETURN_IF_ERROR(MarkIfSalvaged(*database));
  ASSIGN_OR_RETURN(const auto metadata, Metadata::Open(std::move(database), std::nullopt));
  if (!salvage && metadata->ledger().last_commit() != chain.last.last_record()) {
    return absl::DataLossError("the metadata copy does not end at the commit that it names");
  }
  Recovered recovered{.volume = metadata->volume(),
                      .seconds = chain.last.seconds(),
                      .lacks_commits = chain.newer_is_lost || finder.HasSeenBeyond(chain),
                      .salvage = std::move(salvage)};
  RETURN_IF_ERROR(metadata->Commit([&](Transaction& transaction) {
    RETURN_IF_ERROR(RecoverAuthority(transaction, terms, secrets));
    return BeginEpoch(transaction, recovered.volume, finder.epoch() + 1);
  }));
  recovered.ledger = metadata->ledger();
  ASSIGN_OR_RETURN(recovered.members, ReadNodes(*metadata->Snapshot()));
  std::erase_if(recovered.members,
                [](const auto& node) { return node.state() == pb::NODE_STATE_REMOVED; });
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

absl::StatusOr<Recovered> Recover(CopyFinder& finder, const CopyFinder::Chain& chain,
                                  const Path& directory, const RecoveryTerms& terms,
                                  const std::function<void(size_t)>& progress) {
  if (finder.epoch() >= kLastEpoch) return absl::OutOfRangeError("the volume has no epochs left");
  if (chain.newer_is_lost && !terms.force) {
    return RefuseOlderState("the latest parts of the metadata copy cannot be read");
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
                   BuildStore(finder, chain, partial, terms, secrets, progress));
  if (recovered.misses_a_pool && !terms.force) {
    return RefuseOlderState(fmt::format("{} are missing, so the metadata copy may go on elsewhere",
                                        absl::StrJoin(recovered.missing, ", ")));
  }
  RETURN_IF_ERROR(InstallPartialStore(*claimed, recovered.volume, secrets));
  claimed->Keep();
  return recovered;
}

}  // namespace evenfs::server
