#include "server/sessions/commit/merge.h"

#include <spdlog/spdlog.h>
#include <sys/stat.h>

#include <climits>
#include <set>

#include "server/chunks/content_plan.h"
#include "server/sessions/commit/merged_tree.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

using Changed = pb::CommitRequest::Inode;
using Place = MergedTree::Place;

InodeId IdOf(const Changed& inode) { return InodeId{inode.change().attributes().inode()}; }

// The generation of the content that the mount believed the volume to have.
uint64_t Expected(const Changed& inode) {
  const pb::InodeChange& change = inode.change();
  return change.has_content() ? change.content().base_generation()
                              : change.attributes().generation();
}

bool IsLater(const pb::Time& a, const pb::Time& b) {
  return std::pair(a.seconds(), a.nanos()) > std::pair(b.seconds(), b.nanos());
}

void KeepAttributes(const pb::Attributes& theirs, bool writes, pb::Attributes& ours) {
  ours.set_mode(theirs.mode());
  ours.set_uid(theirs.uid());
  ours.set_gid(theirs.gid());
  ours.set_xattrs(theirs.xattrs());
  *ours.mutable_atime() = theirs.atime();
  *ours.mutable_ctime() = theirs.ctime();
  if (!writes) *ours.mutable_mtime() = theirs.mtime();
}

// Adds ranges to `inode` that copy from `source` every part of the file that the batch does not
// write or truncate.
absl::Status CopyTheRest(const pb::Attributes& source, std::span<const ChunkTable::Chunk> chunks,
                         Changed& inode) {
  const pb::InodeChange& change = inode.change();
  const uint64_t kept =
      std::min({source.size(), change.attributes().size(),
                change.content().has_truncate_to() ? change.content().truncate_to() : UINT64_MAX});
  std::map<uint64_t, uint64_t> replaced = {{UINT64_MAX, 0}};  // Lengths by offset.
  for (const auto& range : inode.ranges()) replaced[range.offset()] = range.length();
  for (const auto& run : inode.runs()) {
    ASSIGN_OR_RETURN(const std::vector<FileSlice> slices, SlicesOfRun(run, chunks));
    for (const FileSlice& slice : slices) replaced[run.offset()] += slice.length;
  }
  uint64_t position = 0;
  for (const auto& [offset, length] : replaced) {
    if (position < std::min(offset, kept)) {
      pb::CommitRequest::Range& range = *inode.add_ranges();
      range.set_offset(position);
      range.set_length(std::min(offset, kept) - position);
      range.set_source(source.inode());
      range.set_source_offset(position);
    }
    position = offset + length;
  }
  return absl::OkStatus();
}

class Merger {
 public:
  Merger(Transaction& transaction, Confinement& confinement, const pb::CommitRequest& batch,
         std::span<const ChunkTable::Chunk> chunks, const MergeOptions& options)
      : transaction_(transaction),
        confinement_(confinement),
        batch_(batch),
        chunks_(chunks),
        suffix_(options.suffix),
        leases_expired_(options.leases_expired) {
    for (const Changed& inode : batch.inodes()) offered_[IdOf(inode)] = &inode;
  }

  absl::StatusOr<Merged> Run() {
    for (const Changed& inode : batch_.inodes()) RETURN_IF_ERROR(FindConflictInode(inode));
    for (const Changed& inode : batch_.inodes()) RETURN_IF_ERROR(MergeInode(inode));
    for (const pb::EntryChange& entry : batch_.entries()) RETURN_IF_ERROR(RemoveEntry(entry));
    for (const pb::EntryChange& entry : batch_.entries()) RETURN_IF_ERROR(AddEntry(entry));
    for (const auto& [id, inode] : offered_) {
      for (InodeId unsettled = Ours(id); unsettled != kNoInode;) {
        ASSIGN_OR_RETURN(unsettled, Settle(unsettled));
      }
    }
    for (auto& [id, inode] : accepted_) *merged_.changes.add_inodes() = std::move(inode);
    tree_.ListChanges(merged_.changes);
    return std::move(merged_);
  }

 private:
  // Returns the inode that holds the mount's version of `id`: its conflicting version, if it has
  // one.
  InodeId Ours(InodeId id) const {
    return conflict_inodes_.contains(id) ? conflict_inodes_.at(id) : id;
  }

  Place Beside(const Place& place, int attempt = 0) const {
    const std::string tail = attempt == 0 ? suffix_ : fmt::format(".{}{}", attempt, suffix_);
    return {place.first, place.second.substr(0, NAME_MAX - tail.size()) + tail};
  }

  absl::StatusOr<Place> HomeOf(InodeId id) const {
    ASSIGN_OR_RETURN(const std::optional<Place> place, tree_.StoredPlace(id));
    ASSIGN_OR_RETURN(const bool inside, place ? confinement_.Contains(place->first) : false);
    return inside ? *place : Place(root_, fmt::format("lost-{}", Raw(id)));
  }

  // Pass 1. Looks for a conflicting version of the file that an earlier batch has made.
  absl::Status FindConflictInode(const Changed& inode) {
    if (inode.change().created() || !S_ISREG(inode.change().attributes().mode())) {
      return absl::OkStatus();
    }
    if (inode.change().after_merge()) {
      transaction_.Delete(keys::ConflictInode(batch_.session().mount(), IdOf(inode)));
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(const Place home, HomeOf(IdOf(inode)));
    if (home.second.ends_with(suffix_)) needs_suffix_.insert(IdOf(inode));
    ASSIGN_OR_RETURN(const auto conflict_inode,
                     transaction_.Find<pb::EntryRecord>(
                         keys::ConflictInode(batch_.session().mount(), IdOf(inode))));
    if (!conflict_inode) return absl::OkStatus();
    needs_suffix_.insert(conflict_inodes_[IdOf(inode)] = InodeId{conflict_inode->inode()});
    return confinement_.Check(InodeId{conflict_inode->inode()});
  }

  // Points each copied range at the mount's version of its source. A range whose source has changed
  // or is gone becomes a hole. Returns false if that happened to any range.
  absl::StatusOr<bool> RedirectCopies(Changed& inode) {
    bool sources_intact = true;
    for (pb::CommitRequest::Range& range : *inode.mutable_ranges()) {
      if (range.source() == 0) continue;
      const auto offered = offered_.find(InodeId{range.source()});
      const InodeId source = Ours(InodeId{range.source()});
      ASSIGN_OR_RETURN(const pb::Attributes* stored, stored_.Find(source));
      const bool same = stored != nullptr && offered != offered_.end() &&
                        stored->generation() == Expected(*offered->second);
      range.set_source(same ? Raw(source) : 0);
      sources_intact = sources_intact && same;
    }
    return sources_intact;
  }

  void Create(InodeId id, Changed inode) {
    pb::InodeChange& change = *inode.mutable_change();
    change.set_created(true);
    change.mutable_attributes()->set_inode(Raw(id));
    if (change.has_content()) change.mutable_content()->set_base_generation(0);
    tree_.Add(change.attributes());
    accepted_[id] = std::move(inode);
  }

  // Pass 2. Accepts the change, moves it to a conflicting version, or drops it.
  absl::Status MergeInode(Changed inode) {
    const InodeId id = Ours(IdOf(inode));
    const pb::InodeChange& change = inode.change();
    ASSIGN_OR_RETURN(const bool sources_intact, RedirectCopies(inode));
    ASSIGN_OR_RETURN(const pb::Attributes* stored, tree_.Find(id));
    const bool writes = change.has_content() && !change.deleted();
    if (change.created()) {
      if (stored != nullptr) {
        return absl::InvalidArgumentError(
            "they make a file that the volume has already, as a copied journal does");
      }
      if (!sources_intact) needs_suffix_.insert(id);
      Create(id, std::move(inode));
    } else if (stored == nullptr) {
      // Writes to a file that has no links can be dropped, because nobody could ever read them.
      if (!writes || change.attributes().link_count() == 0) return absl::OkStatus();
      leases_expired_ ? void(MakeConflictInode(std::move(inode))) : void(merged_.unkept.insert(id));
    } else if (stored->generation() == Expected(inode) && sources_intact) {
      pb::Attributes& attributes = *inode.mutable_change()->mutable_attributes();
      if (IsLater(stored->ctime(), attributes.ctime())) KeepAttributes(*stored, writes, attributes);
      attributes.set_inode(Raw(id));
      if (stored->link_count() == 0 && !writes) unlinked_.insert(id);
      accepted_[id] = std::move(inode);
    } else if (writes && !leases_expired_) {
      merged_.unkept.insert(id);
    } else if (writes) {
      ASSIGN_OR_RETURN(const Place home, HomeOf(id));
      RETURN_IF_ERROR(CopyTheRest(*stored, chunks_, inode));
      return Put(MakeConflictInode(std::move(inode)), home);
    } else if (change.deleted()) {
      rewritten_.insert(id);
    }
    return absl::OkStatus();
  }

  InodeId MakeConflictInode(Changed inode) {
    const InodeId conflict_inode{transaction_.counters().next_inode()};
    transaction_.counters().set_next_inode(Raw(conflict_inode) + 1);
    pb::EntryRecord record;
    record.set_inode(Raw(conflict_inode));
    transaction_.Put(keys::ConflictInode(batch_.session().mount(), IdOf(inode)), record);
    needs_suffix_.insert(conflict_inodes_[IdOf(inode)] = conflict_inode);
    merged_.conflict_inodes.insert(conflict_inode);
    Create(conflict_inode, std::move(inode));
    return conflict_inode;
  }

  // Pass 3. An earlier batch may have added the suffix to the name, so both names are tried.
  absl::Status RemoveEntry(const pb::EntryChange& entry) {
    const InodeId id = Ours(InodeId{entry.old_inode()});
    if (id == kNoInode || rewritten_.contains(id)) return absl::OkStatus();
    const Place place(InodeId{entry.directory()}, entry.name());
    for (const Place& candidate : {place, Beside(place)}) {
      ASSIGN_OR_RETURN(const InodeId there, tree_.At(candidate));
      if (there != id) continue;
      removed_from_[id] = candidate;
      return tree_.Set(candidate, kNoInode);
    }
    return absl::OkStatus();
  }

  // Pass 4. Adds the entry, unless that would link a directory twice or below itself.
  absl::Status AddEntry(const pb::EntryChange& entry) {
    const InodeId id = Ours(InodeId{entry.new_inode()});
    const InodeId directory{entry.directory()};
    ASSIGN_OR_RETURN(const pb::Attributes* inode, tree_.Find(id));
    if (inode == nullptr && id != kNoInode && !IsDirectory(InodeId{entry.new_inode()}))
      merged_.unkept.insert(InodeId{entry.new_inode()});
    // A directory that another mount has moved stays where that mount put it.
    if (inode == nullptr || (S_ISDIR(inode->mode()) && inode->link_count() > 0))
      return absl::OkStatus();
    ASSIGN_OR_RETURN(const pb::Attributes* parent, tree_.Find(directory));
    // A confined mount may not recreate a deleted directory, because it cannot prove that the inode
    // number belonged to its scope.
    if (parent == nullptr && confinement_.is_confined()) return absl::OkStatus();
    if (parent == nullptr && offered_.contains(directory))
      Create(directory, *offered_.at(directory));
    ASSIGN_OR_RETURN(const bool circular, tree_.IsWithin(directory, id));
    return circular ? absl::OkStatus() : Put(id, {directory, entry.name()});
  }

  bool IsDirectory(InodeId id) const {
    return offered_.contains(id) && S_ISDIR(offered_.at(id)->change().attributes().mode());
  }

  // Links the inode at `place`. Adds the suffix to the name if the place is taken, or if the inode
  // is in `needs_suffix_`.
  absl::Status Put(InodeId id, const Place& place) {
    const bool plain = !needs_suffix_.contains(id) || place.second.ends_with(suffix_);
    for (int attempt = plain ? -1 : 0;; ++attempt) {
      const Place candidate = attempt < 0 ? place : Beside(place, attempt);
      ASSIGN_OR_RETURN(const InodeId there, tree_.At(candidate));
      if (there == id) return absl::OkStatus();
      if (there != kNoInode) continue;
      if (attempt >= 0) spdlog::warn("a conflicting version is kept as '{}'", candidate.second);
      return tree_.Set(candidate, id);
    }
  }

  // Pass 5. Cancels the inode's deletion if it is still in use, and links it if it needs a link.
  // Returns the directory that gained the entry, which must be settled next, or kNoInode.
  absl::StatusOr<InodeId> Settle(InodeId id) {
    ASSIGN_OR_RETURN(const pb::Attributes* inode, tree_.Find(id));
    if (inode == nullptr) return kNoInode;
    if (const auto taken = accepted_.find(id); taken != accepted_.end()) {
      pb::InodeChange& change = *taken->second.mutable_change();
      const bool unused = inode->link_count() == 0 && inode->entries() == 0;
      if (unused && change.attributes().link_count() == 0) return kNoInode;
      // Another mount has deleted the file, and the batch has neither written nor linked it.
      if (unused && unlinked_.contains(id)) {
        accepted_.erase(taken);
        return kNoInode;
      }
      if (change.deleted()) accepted_.erase(taken);
    }
    if (inode->link_count() > 0) return kNoInode;
    Place place(root_, fmt::format("lost-{}", Raw(id)));
    if (const auto removed = removed_from_.find(id); removed != removed_from_.end()) {
      ASSIGN_OR_RETURN(const bool circular, tree_.IsWithin(removed->second.first, id));
      if (!circular) place = removed->second;
    }
    if (place.first == root_ && place.second.starts_with("lost-")) needs_suffix_.insert(id);
    RETURN_IF_ERROR(Put(id, place));
    return place.first;
  }

  Transaction& transaction_;
  Confinement& confinement_;
  const InodeId root_ = RootOf(confinement_.scope());
  const pb::CommitRequest& batch_;
  const std::span<const ChunkTable::Chunk> chunks_;
  const std::string& suffix_;
  const bool leases_expired_;
  Merged merged_;
  MergedTree stored_{transaction_.base()};  // The state before the merge. Never changed.
  MergedTree tree_{transaction_.base()};
  std::map<InodeId, const Changed*> offered_;
  std::map<InodeId, Changed> accepted_;
  std::map<InodeId, InodeId> conflict_inodes_;
  std::set<InodeId> needs_suffix_;  // Every new entry for these inodes gets the suffix.
  // Files that the batch deletes, but that another mount has written since.
  std::set<InodeId> rewritten_;
  // Files that have no link in the store, and that the batch does not write to.
  std::set<InodeId> unlinked_;
  std::map<InodeId, Place> removed_from_;
};

}  // namespace

absl::StatusOr<Merged> Merge(Transaction& transaction, Confinement& confinement,
                             const pb::CommitRequest& batch,
                             std::span<const ChunkTable::Chunk> chunks,
                             const MergeOptions& options) {
  return Merger(transaction, confinement, batch, chunks, options).Run();
}

}  // namespace evenfs::server
