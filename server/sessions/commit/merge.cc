#include "server/merge/merge.h"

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
using Place = DraftTree::Place;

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

// Has what `inode` does not replace come from `source`.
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
         std::span<const ChunkTable::Chunk> chunks, const std::string& suffix)
      : transaction_(transaction),
        confinement_(confinement),
        batch_(batch),
        chunks_(chunks),
        suffix_(suffix) {
    for (const Changed& inode : batch.inodes()) offered_[IdOf(inode)] = &inode;
  }

  absl::StatusOr<pb::CommitRequest> Run() {
    for (const Changed& inode : batch_.inodes()) RETURN_IF_ERROR(FindTwin(inode));
    for (const Changed& inode : batch_.inodes()) RETURN_IF_ERROR(MergeInode(inode));
    for (const pb::EntryChange& entry : batch_.entries()) RETURN_IF_ERROR(RemoveName(entry));
    for (const pb::EntryChange& entry : batch_.entries()) RETURN_IF_ERROR(AddName(entry));
    for (const auto& [id, inode] : offered_) {
      for (InodeId unsettled = Ours(id); unsettled != kNoInode;) {
        ASSIGN_OR_RETURN(unsettled, Settle(unsettled));
      }
    }
    pb::CommitRequest merged;
    for (auto& [id, inode] : taken_) *merged.add_inodes() = std::move(inode);
    tree_.ListChanges(merged);
    return merged;
  }

 private:
  // The inode that holds the mount's version of `id`.
  InodeId Ours(InodeId id) const { return twins_.contains(id) ? twins_.at(id) : id; }

  Place Beside(const Place& place, int attempt = 0) const {
    const std::string tail = attempt == 0 ? suffix_ : fmt::format(".{}{}", attempt, suffix_);
    return {place.first, place.second.substr(0, NAME_MAX - tail.size()) + tail};
  }

  absl::StatusOr<Place> HomeOf(InodeId id) const {
    ASSIGN_OR_RETURN(const std::optional<Place> place, tree_.StoredPlace(id));
    ASSIGN_OR_RETURN(const bool inside, place ? confinement_.Contains(place->first) : false);
    return inside ? *place : Place(root_, fmt::format("lost-{}", Raw(id)));
  }

  // An earlier batch may have put the mount's version aside already.
  absl::Status FindTwin(const Changed& inode) {
    if (inode.change().created() || !S_ISREG(inode.change().attributes().mode())) {
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(const Place home, HomeOf(IdOf(inode)));
    if (home.second.ends_with(suffix_)) marked_.insert(IdOf(inode));
    ASSIGN_OR_RETURN(const auto twin, transaction_.Find<pb::EntryRecord>(
                                          keys::Twin(batch_.session().mount(), IdOf(inode))));
    if (!twin) return absl::OkStatus();
    marked_.insert(twins_[IdOf(inode)] = InodeId{twin->inode()});
    return confinement_.Check(InodeId{twin->inode()});
  }

  // Says whether each copy still has the source that it was made of.
  absl::StatusOr<bool> RedirectCopies(Changed& inode) {
    bool faithful = true;
    for (pb::CommitRequest::Range& range : *inode.mutable_ranges()) {
      if (range.source() == 0) continue;
      const auto offered = offered_.find(InodeId{range.source()});
      const InodeId source = Ours(InodeId{range.source()});
      ASSIGN_OR_RETURN(const pb::Attributes* stored, stored_.Find(source));
      const bool same = stored != nullptr && offered != offered_.end() &&
                        stored->generation() == Expected(*offered->second);
      range.set_source(same ? Raw(source) : 0);
      faithful = faithful && same;
    }
    return faithful;
  }

  void Create(InodeId id, Changed inode) {
    pb::InodeChange& change = *inode.mutable_change();
    change.set_created(true);
    change.mutable_attributes()->set_inode(Raw(id));
    if (change.has_content()) change.mutable_content()->set_base_generation(0);
    tree_.Add(change.attributes());
    taken_[id] = std::move(inode);
  }

  absl::Status MergeInode(Changed inode) {
    const InodeId id = Ours(IdOf(inode));
    const pb::InodeChange& change = inode.change();
    ASSIGN_OR_RETURN(const bool faithful, RedirectCopies(inode));
    ASSIGN_OR_RETURN(const pb::Attributes* stored, tree_.Find(id));
    const bool writes = change.has_content() && !change.deleted();
    if (change.created()) {
      if (stored != nullptr) return absl::InvalidArgumentError("an inode is created twice");
      if (!faithful) marked_.insert(id);
      Create(id, std::move(inode));
    } else if (stored == nullptr) {
      if (writes) MakeTwin(std::move(inode));
    } else if (stored->generation() == Expected(inode) && faithful) {
      pb::Attributes& attributes = *inode.mutable_change()->mutable_attributes();
      if (IsLater(stored->ctime(), attributes.ctime())) KeepAttributes(*stored, writes, attributes);
      attributes.set_inode(Raw(id));
      taken_[id] = std::move(inode);
    } else if (writes) {
      ASSIGN_OR_RETURN(const Place home, HomeOf(id));
      RETURN_IF_ERROR(CopyTheRest(*stored, chunks_, inode));
      return Put(MakeTwin(std::move(inode)), home);
    } else if (change.deleted()) {
      spared_.insert(id);
    }
    return absl::OkStatus();
  }

  InodeId MakeTwin(Changed inode) {
    const InodeId twin{transaction_.ledger().next_inode()};
    transaction_.ledger().set_next_inode(Raw(twin) + 1);
    pb::EntryRecord record;
    record.set_inode(Raw(twin));
    transaction_.Put(keys::Twin(batch_.session().mount(), IdOf(inode)), record);
    marked_.insert(twins_[IdOf(inode)] = twin);
    Create(twin, std::move(inode));
    return twin;
  }

  absl::Status RemoveName(const pb::EntryChange& entry) {
    const InodeId id = Ours(InodeId{entry.old_inode()});
    if (id == kNoInode || spared_.contains(id)) return absl::OkStatus();
    const Place place(InodeId{entry.directory()}, entry.name());
    for (const Place& candidate : {place, Beside(place)}) {
      ASSIGN_OR_RETURN(const InodeId there, tree_.At(candidate));
      if (there != id) continue;
      removed_from_[id] = candidate;
      return tree_.Set(candidate, kNoInode);
    }
    return absl::OkStatus();
  }

  absl::Status AddName(const pb::EntryChange& entry) {
    const InodeId id = Ours(InodeId{entry.new_inode()});
    const InodeId directory{entry.directory()};
    ASSIGN_OR_RETURN(const pb::Attributes* inode, tree_.Find(id));
    // A directory that the others have moved stays where they put it.
    if (inode == nullptr || (S_ISDIR(inode->mode()) && inode->names() > 0)) return absl::OkStatus();
    ASSIGN_OR_RETURN(const pb::Attributes* parent, tree_.Find(directory));
    // A confined mount cannot show that the number of a directory that is gone was ever in use.
    if (parent == nullptr && confinement_.is_confined()) return absl::OkStatus();
    if (parent == nullptr && offered_.contains(directory))
      Create(directory, *offered_.at(directory));
    ASSIGN_OR_RETURN(const bool circular, tree_.IsWithin(directory, id));
    return circular ? absl::OkStatus() : Put(id, {directory, entry.name()});
  }

  // At the place if that is vacant, and else beside it.
  absl::Status Put(InodeId id, const Place& place) {
    const bool plain = !marked_.contains(id) || place.second.ends_with(suffix_);
    for (int attempt = plain ? -1 : 0;; ++attempt) {
      const Place candidate = attempt < 0 ? place : Beside(place, attempt);
      ASSIGN_OR_RETURN(const InodeId there, tree_.At(candidate));
      if (there == id) return absl::OkStatus();
      if (there != kNoInode) continue;
      if (attempt >= 0) spdlog::warn("a conflicting version is kept as '{}'", candidate.second);
      return tree_.Set(candidate, id);
    }
  }

  // Keeps what the batch deletes if the others still need it, and names what must have a name.
  // Returns the directory that it has put a name in, which is to be settled next.
  absl::StatusOr<InodeId> Settle(InodeId id) {
    ASSIGN_OR_RETURN(const pb::Attributes* inode, tree_.Find(id));
    if (inode == nullptr) return kNoInode;
    if (const auto taken = taken_.find(id); taken != taken_.end()) {
      pb::InodeChange& change = *taken->second.mutable_change();
      const bool unused = inode->names() == 0 && inode->entries() == 0;
      if (unused && change.attributes().names() == 0) return kNoInode;
      if (change.deleted()) taken_.erase(taken);
    }
    if (inode->names() > 0) return kNoInode;
    Place place(root_, fmt::format("lost-{}", Raw(id)));
    if (const auto removed = removed_from_.find(id); removed != removed_from_.end()) {
      ASSIGN_OR_RETURN(const bool circular, tree_.IsWithin(removed->second.first, id));
      if (!circular) place = removed->second;
    }
    if (place.first == root_ && place.second.starts_with("lost-")) marked_.insert(id);
    RETURN_IF_ERROR(Put(id, place));
    return place.first;
  }

  Transaction& transaction_;
  Confinement& confinement_;
  const InodeId root_ = RootOf(confinement_.scope());
  const pb::CommitRequest& batch_;
  const std::span<const ChunkTable::Chunk> chunks_;
  const std::string& suffix_;
  DraftTree stored_{transaction_.base()};  // Is never changed.
  DraftTree tree_{transaction_.base()};
  std::map<InodeId, const Changed*> offered_;
  std::map<InodeId, Changed> taken_;
  std::map<InodeId, InodeId> twins_;
  std::set<InodeId> marked_;  // Every new name of these gets the suffix.
  std::set<InodeId> spared_;  // The batch deletes these, but they have been written since.
  std::map<InodeId, Place> removed_from_;
};

}  // namespace

absl::StatusOr<pb::CommitRequest> Merge(Transaction& transaction, Confinement& confinement,
                                        const pb::CommitRequest& batch,
                                        std::span<const ChunkTable::Chunk> chunks,
                                        const std::string& suffix) {
  return Merger(transaction, confinement, batch, chunks, suffix).Run();
}

}  // namespace evenfs::server
