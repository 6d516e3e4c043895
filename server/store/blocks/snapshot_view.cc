#include "server/store/blocks/snapshot_view.h"

#include <sys/stat.h>

#include <algorithm>

#include "server/store/blocks/snapshot_index.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kOwnerKeyBytes = 1 + sizeof(uint64_t);

bool IsOfSharedSnapshot(std::string_view key) {
  return key.size() >= kOwnerKeyBytes &&
         std::string_view("iepr").find(key[0]) != std::string_view::npos &&
         IsInSharedSnapshot(keys::OwnerOf(key));
}

}  // namespace

absl::StatusOr<SnapshotView::Place> SnapshotView::Locate(InodeId id) const {
  const absl::MutexLock lock(&mutex_);
  if (last_.id == id) return last_;
  Place place{.id = id, .snapshot = last_.snapshot};
  if (!place.snapshot.Has(id)) {
    ASSIGN_OR_RETURN(const auto snapshot, FindSharedSnapshot(*stored_, id));
    if (!snapshot) return place;
    ASSIGN_OR_RETURN(TreeBlockPtr top, blocks_.Load(snapshot->tree().hash()));
    place.snapshot = {std::move(top), snapshot->root(), snapshot->inodes(),
                      kSnapshotDirectoryInode};
  }
  for (Span& span = place.leaf = last_.leaf.Has(id) ? last_.leaf : place.snapshot;;) {
    uint64_t first = span.first;
    const auto found = std::ranges::find_if(span.block->items(), [&](const pb::TreeItem& item) {
      if (Raw(id) - first < InodesOf(item)) return true;
      first += InodesOf(item);
      return false;
    });
    if (found == span.block->items().end())
      return absl::DataLossError("a snapshot's blocks disagree on its inodes; run 'evenfs fsck'");
    if (found->has_attributes() && Raw(id) == first) {
      place.item = &*found;
      return last_ = place;
    }
    if (found->has_attributes()) span.directory = InodeId{first++};
    span.first = first;
    span.count = found->tree().inodes();
    ASSIGN_OR_RETURN(span.block, blocks_.Load(found->tree().hash()));
  }
}

pb::InodeRecord SnapshotView::Describe(const Place& place) {
  pb::InodeRecord record;
  pb::Attributes& inode = *record.mutable_attributes() = place.item->attributes();
  inode.set_inode(Raw(place.id));
  inode.set_link_count(std::max(inode.link_count(), 1U));
  if (S_ISDIR(inode.mode())) {
    inode.set_parent(Raw(place.leaf.directory));
    inode.set_entries(place.item->tree().items());
    inode.set_subdirectories(static_cast<uint32_t>(place.item->tree().subdirectories()));
  }
  return record;
}

absl::StatusOr<std::optional<std::string>> SnapshotView::Get(std::string_view key) const {
  if (!IsOfSharedSnapshot(key)) return stored_->Get(key);
  std::optional<std::string> value;
  RETURN_IF_ERROR(Scan(key, key, [&](std::string_view each, std::string_view its_value) {
    if (each == key) value = its_value;
    return !value && key.starts_with(keys::kAllParents);
  }));
  return value;
}

absl::StatusOr<std::vector<std::optional<std::string>>> SnapshotView::GetMany(
    std::span<const std::string> keys) const {
  return std::ranges::any_of(keys, IsOfSharedSnapshot) ? Reader::GetMany(keys)
                                                       : stored_->GetMany(keys);
}

absl::Status SnapshotView::Scan(std::string_view prefix, std::string_view from,
                                const Visitor& visit) const {
  if (!IsOfSharedSnapshot(prefix)) return stored_->Scan(prefix, from, visit);
  const std::string_view start = std::max(prefix, from);
  if (!start.starts_with(prefix)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Place place, Locate(keys::OwnerOf(prefix)));
  if (place.item == nullptr) return absl::OkStatus();

  const bool in_order = !prefix.starts_with(keys::kAllParents);
  const auto in_range = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    if (key < start) return true;
    return key.starts_with(prefix) ? visit(key, value) : !in_order;
  };
  const std::string_view rest = start.substr(kOwnerKeyBytes);
  if (prefix.starts_with(keys::kAllEntries)) return ScanEntries(place, rest, in_range);
  if (prefix.starts_with(keys::kAllPages)) return ScanPages(place, rest, in_range);
  if (prefix.starts_with(keys::kAllParents)) return ScanParents(place, in_range);
  return in_range(keys::Inode(place.id), Describe(place).SerializeAsString()).status();
}

absl::Status SnapshotView::ScanEntries(const Place& place, std::string_view from,
                                       const Visitor& visit) const {
  if (!S_ISDIR(place.item->attributes().mode())) return absl::OkStatus();
  const pb::TreeBlock& top = *place.snapshot.block;
  TreeCursor entries(blocks_, place.item->tree(), InodeId{Raw(place.id) + 1});
  RETURN_IF_ERROR(entries.SkipTo(from));
  for (bool more = true; more; entries.Skip()) {
    ASSIGN_OR_RETURN(const pb::TreeItem* item, entries.Peek());
    if (item == nullptr) break;
    pb::EntryRecord entry;
    entry.set_inode(Raw(entries.inode()));
    if (item->hard_link() != 0) {
      TreeCursor links(blocks_, HardLinksIn(top),
                       InodeId{place.snapshot.first + InodesOf(RootIn(top))});
      ASSIGN_OR_RETURN(const pb::TreeItem* file, links.Find(keys::OfNumber(item->hard_link())));
      if (file == nullptr)
        return absl::DataLossError("a snapshot lacks a file that has hard links");
      entry.set_inode(Raw(links.inode()));
    }
    ASSIGN_OR_RETURN(more, visit(keys::Entry(place.id, item->key()), entry.SerializeAsString()));
  }
  return absl::OkStatus();
}

absl::Status SnapshotView::ScanParents(const Place& place, const Visitor& visit) const {
  const pb::TreeBlock::Kind kind = place.leaf.block->kind();
  if (kind == pb::TreeBlock::TOP) return absl::OkStatus();
  if (kind == pb::TreeBlock::DIRECTORY)
    return visit(keys::Parent(place.id, place.leaf.directory, place.item->key()), "").status();

  // Nothing leads back from a file with hard links, so this searches the entries that have one.
  const uint64_t wanted = keys::NumberIn(place.item->key());
  const InodeId root{place.snapshot.first};
  TreeCursor cursor(blocks_, RootIn(*place.snapshot.block).tree(), InodeId{Raw(root) + 1});
  for (bool more = true; more && cursor.head() != nullptr;) {
    if (cursor.head()->tree().hard_links() > 0) {
      RETURN_IF_ERROR(cursor.Enter());
      continue;
    }
    if (cursor.head()->hard_link() == wanted) {
      const InodeId directory = cursor.directory() == kNoInode ? root : cursor.directory();
      ASSIGN_OR_RETURN(more, visit(keys::Parent(place.id, directory, cursor.head()->key()), ""));
    }
    cursor.Skip();
  }
  return absl::OkStatus();
}

absl::Status SnapshotView::ScanPages(const Place& place, std::string_view from,
                                     const Visitor& visit) const {
  if (place.item->has_page())
    return visit(keys::Page(place.id, 0), place.item->page().SerializeAsString()).status();
  if (!S_ISREG(place.item->attributes().mode())) return absl::OkStatus();
  TreeCursor pages(blocks_, place.item->tree());
  RETURN_IF_ERROR(pages.SkipTo(from));
  for (bool more = true; more; pages.Skip()) {
    ASSIGN_OR_RETURN(const pb::TreeItem* item, pages.Peek());
    if (item == nullptr) break;
    ASSIGN_OR_RETURN(
        more, visit(keys::PagesOf(place.id) + item->key(), item->page().SerializeAsString()));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
