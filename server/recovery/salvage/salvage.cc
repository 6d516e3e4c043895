#include "server/salvage/salvage.h"

#include <sys/stat.h>

#include "server/edit/realm_label.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kAllSeenAfterGap = "y";
constexpr std::string_view kAllIncomplete = "z";

// Counts the inodes, in the ledger and in each realm around them.
absl::Status CountInodes(ScratchStore& store, pb::Ledger& ledger) {
  std::map<uint64_t, pb::Realm> realms;
  RETURN_IF_ERROR(store.Revise<pb::Realm>(
      keys::kAllRealms, [&](auto, pb::Realm& realm) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(const auto directory, store.Get(keys::Inode(InodeId{realm.directory()})));
        realm.clear_bytes();
        realm.clear_files();
        if (directory) realms[realm.directory()] = realm;
        return directory.has_value();
      }));
  RETURN_IF_ERROR(
      store.Revise<pb::InodeRecord>(keys::kAllInodes, [&](auto, pb::InodeRecord& record) {
        pb::Attributes& inode = *record.mutable_attributes();
        ledger.set_inodes(ledger.inodes() + 1);
        ledger.set_logical_bytes(ledger.logical_bytes() + inode.size());
        if (!realms.contains(inode.realm())) inode.clear_realm();
        auto realm = HeadsRealm(inode) ? realms.end() : realms.find(inode.realm());
        // Records of different ages may form a circle.
        for (size_t depth = 0; realm != realms.end() && depth < realms.size(); ++depth) {
          realm->second.set_bytes(realm->second.bytes() + inode.size());
          realm->second.set_files(realm->second.files() + 1);
          realm = realms.find(realm->second.parent());
        }
        return true;
      }));
  for (const auto& [directory, realm] : realms)
    RETURN_IF_ERROR(store.Put(keys::Realm(InodeId{directory}), realm));
  return absl::OkStatus();
}

void ClearTotals(pb::Ledger& ledger) {
  ledger.clear_inodes();
  ledger.clear_logical_bytes();
  ledger.clear_deduplicated_bytes();
  ledger.clear_compressed_bytes();
  ledger.clear_data_shard_bytes();
  ledger.clear_parity_shard_bytes();
  ledger.clear_copy_shard_bytes();
  ledger.clear_chunks();
}

}  // namespace

std::string SeenAfterGapKey(InodeId inode) {
  return std::string(kAllSeenAfterGap) + keys::Inode(inode);
}
std::string IncompleteKey(InodeId inode) {
  return std::string(kAllIncomplete) + keys::Inode(inode);
}

// The first record of a file after a gap may build on changes within it. If its content is of
// another generation than before the gap, pages that were kept from then may be out of date.
absl::Status Salvage::NotePart(const pb::CommitRecord& commits, bool after_gap) {
  if (after_gap) ++report_.gaps;
  if (report_.gaps == 0) return absl::OkStatus();
  const std::string gap = std::to_string(report_.gaps);
  for (const pb::CommitRecord::Mutation& mutation : commits.mutations()) {
    if (!mutation.key().starts_with(keys::kAllInodes) || !mutation.has_value()) continue;
    const InodeId id{keys::LastNumber(mutation.key())};
    ASSIGN_OR_RETURN(const auto seen, store_.Get(SeenAfterGapKey(id)));
    if (seen == gap) continue;
    RETURN_IF_ERROR(store_.Set(SeenAfterGapKey(id), gap));
    ASSIGN_OR_RETURN(const auto before, store_.Find<pb::InodeRecord>(mutation.key()));
    ASSIGN_OR_RETURN(const auto after,
                     ParseRecord<pb::InodeRecord>(mutation.key(), mutation.value()));
    // Without a record, that may lie in an earlier gap, and its pages between the two.
    if (before ? before->attributes().generation() == after.attributes().generation()
               : report_.gaps == 1)
      continue;
    RETURN_IF_ERROR(store_.Scan(keys::PagesOf(id), "",
                                [&](std::string_view, std::string_view) -> absl::StatusOr<bool> {
                                  RETURN_IF_ERROR(store_.Set(IncompleteKey(id), ""));
                                  return false;
                                }));
  }
  return absl::OkStatus();
}

absl::StatusOr<SalvageReport> Salvage::Finish(const pb::Volume& volume,
                                              std::span<const SalvagedDisk> disks,
                                              InodeId spare_inode) {
  ASSIGN_OR_RETURN(auto ledger, store_.Find<pb::Ledger>(keys::kLedger));
  if (!ledger) return absl::DataLossError("too little of the metadata copy is left to salvage");
  ClearTotals(*ledger);
  ledger->set_salvaged(true);
  RETURN_IF_ERROR(store_.Put(std::string(keys::kVolume), volume));
  // These are derived, or belong to work that was under way.
  for (const std::string_view prefix : {"f", "j", "k", "o", "p", "t", "u", "w", "x"})
    RETURN_IF_ERROR(store_.DeleteAll(prefix));
  RETURN_IF_ERROR(SalvageStripes(store_, disks, volume.options(), *ledger));
  RETURN_IF_ERROR(SalvageChunks(store_, *ledger));
  RETURN_IF_ERROR(SalvagePages(store_));
  RETURN_IF_ERROR(SalvageNames(store_, spare_inode, report_));
  RETURN_IF_ERROR(CountReferences(store_, *ledger));
  RETURN_IF_ERROR(CountInodes(store_, *ledger));
  RETURN_IF_ERROR(store_.DeleteAll(kAllSeenAfterGap));
  RETURN_IF_ERROR(store_.DeleteAll(kAllIncomplete));
  RETURN_IF_ERROR(store_.Put(std::string(keys::kLedger), *ledger));
  RETURN_IF_ERROR(store_.Flush());
  return report_;
}

}  // namespace evenfs::server
