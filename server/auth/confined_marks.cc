#include "server/auth/confined_marks.h"

#include "common/version/features.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::StatusOr<bool> NeedsMarks(const Reader& reader) {
  ASSIGN_OR_RETURN(const auto volume, reader.Require<pb::Volume>(keys::kVolume));
  return volume.encrypted() && Features(volume.features()).Has(kFramesFeature);
}

void PutMark(Transaction& transaction, Scope scope) {
  pb::ConfinedMark mark;
  mark.set_commit(transaction.counters().last_commit() + 1);
  transaction.counters().set_confined_marked_commit(mark.commit());
  transaction.Put(keys::ConfinedMark(scope), mark);
}

}  // namespace

absl::StatusOr<std::set<Scope>> ListScopesToMark(const Reader& reader) {
  std::set<Scope> scopes;
  ASSIGN_OR_RETURN(const bool needed, NeedsMarks(reader));
  if (!needed) return scopes;
  RETURN_IF_ERROR(
      reader.ForEach<pb::TokenRecord>(keys::kAllTokens, "", [&](const pb::TokenRecord& token) {
        if (token.access().scope() != 0) scopes.insert(Scope{token.access().scope()});
        return true;
      }));
  return scopes;
}

absl::StatusOr<ConfinedMarker> ConfinedMarker::Make(Transaction& transaction, Scope writer) {
  ASSIGN_OR_RETURN(std::set<Scope> scopes, ListScopesToMark(transaction));
  scopes.erase(writer);
  return ConfinedMarker(transaction, std::move(scopes));
}

absl::Status ConfinedMarker::MarkAround(InodeId directory) {
  while (!scopes_.empty() && directory != kRootInode && visited_.insert(directory).second) {
    if (scopes_.contains(Scope{Raw(directory)})) {
      PutMark(transaction_, Scope{Raw(directory)});
      has_marked_ = true;
    }
    ASSIGN_OR_RETURN(const auto inode, transaction_.Find<pb::InodeRecord>(keys::Inode(directory)));
    if (!inode) break;
    directory = InodeId{inode->attributes().parent()};
  }
  return absl::OkStatus();
}

absl::Status ConfinedMarker::MarkChanges(const pb::CommitRequest& changes) {
  if (scopes_.empty()) return absl::OkStatus();
  for (const pb::EntryChange& entry : changes.entries()) {
    if (entry.new_inode() != 0) RETURN_IF_ERROR(MarkAround(InodeId{entry.directory()}));
  }
  for (const pb::CommitRequest::Inode& inode : changes.inodes()) {
    if (inode.change().created() || (inode.runs().empty() && inode.ranges().empty())) continue;
    RETURN_IF_ERROR(transaction_.Scan(keys::ParentsOf(InodeId{inode.change().attributes().inode()}),
                                      "", [&](std::string_view key, auto) -> absl::StatusOr<bool> {
                                        RETURN_IF_ERROR(
                                            MarkAround(keys::ParseParentKey(key).first));
                                        return true;
                                      }));
  }
  return absl::OkStatus();
}

absl::Status MarkForSnapshot(Transaction& transaction, const Reader& view, InodeId directory) {
  ASSIGN_OR_RETURN(const auto then, view.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  if (then.withheld_chunks() == 0 &&
      then.confined_checked_commit() == transaction.counters().confined_marked_commit())
    return absl::OkStatus();
  ASSIGN_OR_RETURN(ConfinedMarker marker, ConfinedMarker::Make(transaction, Scope{}));
  return marker.MarkAround(directory);
}

absl::StatusOr<bool> MarkConfined(Transaction& transaction, Scope scope) {
  ASSIGN_OR_RETURN(const bool needed, NeedsMarks(transaction));
  if (needed) PutMark(transaction, scope);
  return needed;
}

}  // namespace evenfs::server
