#include "server/snapshots/shared/freezer.h"

#include <sys/stat.h>

#include <deque>

#include "server/chunks/recipes.h"
#include "server/namespace/inherited_rules.h"
#include "server/namespace/links.h"
#include "server/store/blocks/hard_links.h"
#include "server/store/blocks/map_builder.h"
#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Returns an item with the inode's attributes, less those that follow from its place.
pb::TreeItem ItemOf(const pb::InodeRecord& inode) {
  pb::TreeItem item;
  pb::Attributes& attributes = *item.mutable_attributes() = inode.attributes();
  attributes.clear_inode();
  Links::Reset(attributes);
  InheritedRules().PutOn(attributes);
  item.set_unfinished_backup(!inode.turn().unfinished().empty());
  return item;
}

// `before` is the item of the same inode in the earlier snapshot, or null.
absl::StatusOr<pb::TreeItem> FreezeFile(const Reader& view, const pb::InodeRecord& inode,
                                        const pb::TreeItem* before, BlockSink& sink) {
  const pb::Attributes& file = inode.attributes();
  pb::TreeItem item = ItemOf(inode);
  if (file.size() == 0) {
    item.mutable_attributes()->clear_data_bytes();
    return item;
  }
  if (before != nullptr && before->has_tree() &&
      before->attributes().generation() == file.generation()) {
    *item.mutable_tree() = before->tree();
    item.mutable_attributes()->set_data_bytes(before->attributes().data_bytes());
    return item;
  }
  const InodeId id{file.inode()};
  if (file.size() <= kPageBytes && inode.truncations().empty()) {
    ASSIGN_OR_RETURN(auto only, view.Find<pb::PageLink>(keys::Page(id, 0)));
    if (only) (*item.mutable_page() = *std::move(only)).clear_generation();
    return item;
  }
  MapBuilder pages(sink, pb::TreeBlock::PAGES);
  uint64_t data_bytes = file.data_bytes();
  const auto add = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    pb::TreeItem page;
    ASSIGN_OR_RETURN(*page.mutable_page(), ParseRecord<pb::PageLink>(key, value));
    if (IsTruncatedAway(inode, keys::LastNumber(key), page.page())) {
      ASSIGN_OR_RETURN(const Slices slices, SlicesOf(view, page.page()));
      for (const Slice& slice : slices) data_bytes = SaturatingMinus(data_bytes, slice.length);
      return true;
    }
    page.set_key(keys::OfNumber(keys::LastNumber(key)));
    page.mutable_page()->clear_generation();
    RETURN_IF_ERROR(pages.Add(std::move(page)));
    return true;
  };
  RETURN_IF_ERROR(view.Scan(keys::PagesOf(id), "", add));
  item.mutable_attributes()->set_data_bytes(data_bytes);
  RETURN_IF_ERROR(pages.FinishInto(item));
  return item;
}

// Walks a live directory beside its earlier snapshot. A tree can be too deep for recursion.
class DirectoryFreezer {
 public:
  DirectoryFreezer(const Reader& view, uint64_t earlier_number, BlockSink& sink)
      : view_(view), earlier_number_(earlier_number), sink_(sink) {}

  absl::StatusOr<pb::TreeItem> Run(const pb::InodeRecord& top, const pb::TreeRef& earlier) {
    Open("", top, earlier);
    while (true) {
      Directory& directory = open_.back();
      if (directory.left_in_leaf > 0) {
        RETURN_IF_ERROR(AddEntry(directory));
        continue;
      }
      RETURN_IF_ERROR(ReadAhead(directory));
      if (!directory.ahead.empty()) {
        RETURN_IF_ERROR(BeginLeaf(directory));
        continue;
      }
      pb::TreeItem item = std::move(directory.item);
      RETURN_IF_ERROR(directory.entries.FinishInto(item));
      open_.pop_back();
      if (open_.empty()) return item;
      RETURN_IF_ERROR(open_.back().entries.Add(std::move(item)));
    }
  }

 private:
  struct Entry {
    std::string name;
    InodeId inode{};
    bool same_inode = false;  // As in the earlier snapshot.
    bool unchanged = false;
  };
  struct Directory {
    InodeId id{};
    pb::TreeItem item;
    MapBuilder entries;
    TreeCursor earlier;
    std::optional<std::string> unread = "";
    std::deque<Entry> ahead;
    size_t left_in_leaf = 0;  // How many of `ahead` are to be added one by one.
  };

  void Open(const std::string& name, const pb::InodeRecord& inode, const pb::TreeRef& earlier) {
    open_.push_back({.id = InodeId{inode.attributes().inode()},
                     .item = ItemOf(inode),
                     .entries = {sink_, pb::TreeBlock::DIRECTORY},
                     .earlier = {sink_, earlier}});
    open_.back().item.set_key(name);
  }

  // Afterwards `ahead` has a whole leaf, unless the directory has ended.
  absl::Status ReadAhead(Directory& directory) const {
    constexpr size_t kEntriesAhead = 1024;
    if (!directory.unread || directory.ahead.size() >= MapBuilder::kMaxItemsInBlock)
      return absl::OkStatus();
    const std::string prefix = keys::Entry(directory.id);
    pb::EntryRecord entry;
    const auto take = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
      std::string name(key.substr(prefix.size()));
      if (directory.ahead.size() == kEntriesAhead) {
        directory.unread = std::move(name);
        return false;
      }
      ASSIGN_OR_RETURN(entry, ParseRecord<pb::EntryRecord>(key, value));
      directory.ahead.push_back({std::move(name), InodeId{entry.inode()},
                                 entry.made() < earlier_number_,
                                 entry.changed() < earlier_number_});
      return true;
    };
    return view_.Scan(prefix, prefix + *std::exchange(directory.unread, std::nullopt), take);
  }

  // Takes over the earlier snapshot's leaf, unread, if the next leaf would be the same. Unchanged
  // entries are all in that snapshot, so it is enough that the range and the count agree.
  static absl::Status BeginLeaf(Directory& directory) {
    std::deque<Entry>& ahead = directory.ahead;
    size_t count = 1;
    while (count < std::min<size_t>(ahead.size(), MapBuilder::kMaxItemsInBlock) &&
           !MapBuilder::BeginsLeaf(ahead[count].name))
      ++count;
    const auto end = ahead.begin() + static_cast<ptrdiff_t>(count);
    TreeCursor& earlier = directory.earlier;
    RETURN_IF_ERROR(earlier.SkipTo(ahead.front().name, /*level=*/1));
    const pb::TreeItem* leaf = earlier.head();
    const std::string* following = earlier.FollowingKey();
    if (leaf == nullptr || earlier.at_leaf() || leaf->key() != ahead.front().name ||
        leaf->tree().items() != count || (following != nullptr && *following <= end[-1].name) ||
        !std::ranges::all_of(ahead.begin(), end, &Entry::unchanged)) {
      directory.left_in_leaf = count;
      return absl::OkStatus();
    }
    RETURN_IF_ERROR(directory.entries.AddLeaf(*leaf));
    earlier.Skip();
    ahead.erase(ahead.begin(), end);
    return absl::OkStatus();
  }

  absl::Status AddEntry(Directory& directory) {
    Entry entry = std::move(directory.ahead.front());
    directory.ahead.pop_front();
    --directory.left_in_leaf;
    ASSIGN_OR_RETURN(const pb::TreeItem* before,
                     entry.same_inode ? directory.earlier.Find(entry.name) : nullptr);
    if (before != nullptr && entry.unchanged) return directory.entries.Add(*before);

    ASSIGN_OR_RETURN(const auto inode, view_.Require<pb::InodeRecord>(keys::Inode(entry.inode)));
    if (S_ISDIR(inode.attributes().mode())) {
      Open(entry.name, inode, before != nullptr ? before->tree() : pb::TreeRef::default_instance());
      return absl::OkStatus();
    }
    pb::TreeItem item;
    if (inode.attributes().link_count() > 1) {
      item.set_hard_link(Raw(entry.inode));
    } else {
      ASSIGN_OR_RETURN(item, FreezeFile(view_, inode, before, sink_));
    }
    item.set_key(std::move(entry.name));
    return directory.entries.Add(std::move(item));
  }

  const Reader& view_;
  const uint64_t earlier_number_;
  BlockSink& sink_;
  std::deque<Directory> open_;
};

}  // namespace

absl::StatusOr<pb::TreeRef> FreezeTree(const Reader& view, const pb::InodeRecord& top,
                                       const pb::Snapshot& earlier, BlockSink& sink) {
  TreeBlockPtr earlier_top = std::make_shared<pb::TreeBlock>(MakeTopBlock({}, {}));
  if (earlier.has_tree()) {
    ASSIGN_OR_RETURN(earlier_top, sink.Load(earlier.tree().hash()));
  }
  ASSIGN_OR_RETURN(
      pb::TreeItem root,
      DirectoryFreezer(view, earlier.number(), sink).Run(top, RootIn(*earlier_top).tree()));
  TreeCursor earlier_links(sink, HardLinksIn(*earlier_top));
  const auto describe = [&](uint64_t hard_link) -> absl::StatusOr<pb::TreeItem> {
    ASSIGN_OR_RETURN(const auto inode,
                     view.Require<pb::InodeRecord>(keys::Inode(InodeId{hard_link})));
    ASSIGN_OR_RETURN(const pb::TreeItem* before, earlier_links.Find(keys::OfNumber(hard_link)));
    return FreezeFile(view, inode, before, sink);
  };
  return FinishSnapshotTree(sink, std::move(root), describe);
}

}  // namespace evenfs::server
