#include "server/sessions/commit/orphans.h"

#include <algorithm>

#include "common/base/clock.h"
#include "server/namespace/tree_editor.h"
#include "server/sessions/mount_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr int64_t kMaxAwaySeconds = 86'400;
constexpr size_t kOrphansInCommit = 1024;

bool IsLongAgo(const pb::MountRecord& record) {
  return SecondsNow() - record.seen_seconds() > kMaxAwaySeconds;
}

bool MayHaveNewLinks(const pb::MountRecord& record) {
  return HasJournal(record) && record.mounted() && !record.read_only() &&
         (record.expired() || record.expiry_open()) && !IsLongAgo(record);
}

absl::Status ForEachOrphan(
    const Reader& reader, const std::string& mount, InodeId from,
    const std::function<absl::StatusOr<bool>(const pb::InodeRecord&)>& visit) {
  return reader.Scan(keys::OrphansOf(mount), keys::Orphan(mount, from),
                     [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
                       const std::string inode = keys::Inode(InodeId{keys::LastNumber(key)});
                       ASSIGN_OR_RETURN(const auto record, reader.Require<pb::InodeRecord>(inode));
                       return visit(record);
                     });
}

// Deletes one commit's worth of orphans, starting at `from`. Sets `from` to where the next call
// should start, or to kNoInode at the end.
absl::Status DeleteSomeOrphans(Transaction& transaction, const std::string& mount, bool only_spared,
                               InodeId& from) {
  ChunkTable chunks(transaction);
  RecipeEditor recipes(transaction, chunks);
  TreeEditor tree(transaction, recipes, mount);
  size_t seen = 0;
  const auto visit = [&](const pb::InodeRecord& record) -> absl::StatusOr<bool> {
    if (++seen > kOrphansInCommit) {
      from = InodeId{record.attributes().inode()};
      return false;
    }
    if (only_spared && !record.spared()) return true;
    pb::InodeChange change;
    *change.mutable_attributes() = record.attributes();
    change.set_deleted(true);
    RETURN_IF_ERROR(tree.ChangeInode(change, {}).status());
    return true;
  };
  RETURN_IF_ERROR(ForEachOrphan(transaction.base(), mount, std::exchange(from, kNoInode), visit));
  RETURN_IF_ERROR(tree.Flush());
  return chunks.Flush();
}

absl::Status DeleteOrphansOf(Metadata& metadata, const std::string& mount, bool only_spared) {
  // Most mounts have no orphans, so look in a snapshot first, which delays no commit.
  InodeId from = kNoInode;
  RETURN_IF_ERROR(
      ForEachOrphan(*metadata.Snapshot(), mount, kNoInode, [&](const pb::InodeRecord& record) {
        if (!only_spared || record.spared()) from = InodeId{record.attributes().inode()};
        return from == kNoInode;
      }));
  while (from != kNoInode) {
    RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
      return DeleteSomeOrphans(transaction, mount, only_spared, from);
    }));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::string> OrphanPolicy::FindMountToSpareFor(InodeId file) {
  if (!std::exchange(looked_, true)) {
    ASSIGN_OR_RETURN(const auto mounts, ReadMounts(before_));
    for (const auto& [mount, record] : mounts) {
      if (mount != deleter_ && MayHaveNewLinks(record))
        away_.try_emplace(mount, before_, Scope{record.scope()});
    }
  }
  for (auto& [mount, confinement] : away_) {
    ASSIGN_OR_RETURN(const bool visible, confinement.Contains(file));
    if (visible) return mount;
  }
  return "";
}

absl::Status CountOrphans(const Reader& reader, pb::ClientStatus& client) {
  return ForEachOrphan(reader, client.mount().id(), kNoInode, [&](const pb::InodeRecord& record) {
    client.set_held_files(client.held_files() + 1);
    client.set_held_bytes(client.held_bytes() + record.attributes().size());
    return true;
  });
}

absl::Status DeleteOrphans(Metadata& metadata, const std::string& mount) {
  return DeleteOrphansOf(metadata, mount, /*only_spared=*/false);
}

absl::Status DeleteNeedlessOrphans(Metadata& metadata, bool now) {
  if (metadata.counters().salvaged()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto mounts, ReadMounts(*metadata.Snapshot()));
  const bool any_away =
      std::ranges::any_of(mounts, [](const auto& entry) { return MayHaveNewLinks(entry.second); });
  for (const auto& [mount, record] : mounts) {
    const bool lost = record.expired() && (now || IsLongAgo(record));
    if (lost || now || !any_away) RETURN_IF_ERROR(DeleteOrphansOf(metadata, mount, !lost));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
