#include "server/store/blocks/tree_cursor.h"

#include <ranges>

namespace evenfs::server {

TreeCursor::TreeCursor(const BlockSource& blocks, const pb::TreeRef& ref, InodeId first)
    : blocks_(&blocks) {
  if (ref.hash().empty()) return;
  auto start = std::make_shared<pb::TreeBlock>();
  start->set_level(UINT32_MAX);
  *start->add_items()->mutable_tree() = ref;
  open_.push_back({.block = std::move(start), .inode = Raw(first)});
}

void TreeCursor::Skip() {
  for (; !open_.empty(); open_.pop_back()) {
    Open& last = open_.back();
    last.inode += InodesOf(*head());
    if (++last.index < last.block->items_size()) return;
  }
}

absl::Status TreeCursor::Enter() {
  const pb::TreeItem& item = *head();
  if (!item.has_tree()) {
    Skip();
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(TreeBlockPtr below, blocks_->Load(item.tree().hash()));
  open_.push_back({.block = std::move(below),
                   .inode = Raw(inode()) + (item.has_attributes() ? 1 : 0),
                   .directory = item.has_attributes() ? inode() : directory()});
  return absl::OkStatus();
}

absl::StatusOr<const pb::TreeItem*> TreeCursor::Peek() {
  while (head() != nullptr && !at_leaf()) RETURN_IF_ERROR(Enter());
  return head();
}

const std::string* TreeCursor::FollowingKey() const {
  for (const Open& each : open_ | std::views::reverse) {
    if (each.index + 1 < each.block->items_size()) return &each.block->items(each.index + 1).key();
  }
  return nullptr;
}

absl::Status TreeCursor::SkipTo(std::string_view key, uint32_t level) {
  while (head() != nullptr) {
    const std::string* following = at_leaf() ? nullptr : FollowingKey();
    if (at_leaf() ? head()->key() < key : following != nullptr && *following <= key) {
      Skip();
    } else if (block()->level() > level) {
      RETURN_IF_ERROR(Enter());
    } else {
      break;
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<const pb::TreeItem*> TreeCursor::Find(std::string_view key) {
  RETURN_IF_ERROR(SkipTo(key));
  return head() != nullptr && head()->key() == key ? head() : nullptr;
}

}  // namespace evenfs::server
