#include "server/history/directory_cursor.h"

#include <sys/stat.h>

#include "server/store/blocks/snapshot_index.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

TreeNode NodeAt(const TreeCursor& cursor) {
  const pb::TreeItem& item = *cursor.head();
  TreeNode node{.tree = item.tree(), .page = item.page().SerializeAsString()};
  *node.record.mutable_attributes() = item.attributes();
  node.record.mutable_attributes()->set_inode(Raw(cursor.inode()));
  return node;
}

}  // namespace

bool TreeNode::is_directory() const { return S_ISDIR(record.attributes().mode()); }

absl::StatusOr<ComparedTree> ComparedTree::Of(const Reader& reader, InodeId inode) {
  ComparedTree tree(reader);
  if (!IsInSharedSnapshot(inode)) return tree;
  ASSIGN_OR_RETURN(tree.snapshot_, FindSharedSnapshot(reader, inode));
  if (!tree.snapshot_) return absl::NotFoundError("the snapshot has been deleted");
  ASSIGN_OR_RETURN(const TreeBlockPtr top, tree.blocks_.Load(tree.snapshot_->tree().hash()));
  tree.hard_links_ = HardLinksIn(*top);
  tree.first_linked_ = InodeId{tree.snapshot_->root() + InodesOf(RootIn(*top))};
  return tree;
}

absl::StatusOr<TreeNode> ComparedTree::Load(InodeId inode) const {
  if (!snapshot_) {
    ASSIGN_OR_RETURN(auto record, reader_.Require<pb::InodeRecord>(keys::Inode(inode)));
    return TreeNode{std::move(record)};
  }
  for (TreeCursor cursor(blocks_, snapshot_->tree(), InodeId{snapshot_->root()});
       cursor.head() != nullptr;) {
    if (cursor.inode() == inode && cursor.head()->has_attributes()) return NodeAt(cursor);
    if (Raw(inode) - Raw(cursor.inode()) < InodesOf(*cursor.head())) {
      RETURN_IF_ERROR(cursor.Enter());
    } else {
      cursor.Skip();
    }
  }
  return absl::DataLossError("a snapshot's blocks disagree on its inodes; run 'evenfs fsck'");
}

DirectoryCursor::DirectoryCursor(const ComparedTree& tree, const TreeNode* directory)
    : tree_(&tree) {
  if (directory == nullptr) return;
  directory_ = directory->id();
  if (tree.snapshot_) {
    shared_.emplace(tree.blocks_, directory->tree, InodeId{Raw(directory_) + 1});
  } else {
    unread_.emplace();
  }
}

absl::StatusOr<const std::string*> DirectoryCursor::Peek() {
  constexpr size_t kEntriesAhead = 512;
  if (shared_) {
    ASSIGN_OR_RETURN(const pb::TreeItem* item, shared_->Peek());
    return item == nullptr ? nullptr : &item->key();
  }
  if (ahead_.empty() && unread_) {
    const std::string prefix = keys::Entry(directory_);
    const auto take = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
      std::string name(key.substr(prefix.size()));
      if (ahead_.size() == kEntriesAhead) {
        unread_ = std::move(name);
        return false;
      }
      ASSIGN_OR_RETURN(auto entry, ParseRecord<pb::EntryRecord>(key, value));
      ahead_.emplace_back(std::move(name), std::move(entry));
      return true;
    };
    const std::string from = prefix + *unread_;
    unread_.reset();
    RETURN_IF_ERROR(tree_->reader_.Scan(prefix, from, take));
  }
  return ahead_.empty() ? nullptr : &ahead_.front().first;
}

absl::StatusOr<TreeNode> DirectoryCursor::Load() const {
  if (!shared_) return tree_->Load(InodeId{entry()->inode()});
  if (item()->hard_link() == 0) return NodeAt(*shared_);
  TreeCursor links(tree_->blocks_, tree_->hard_links_, tree_->first_linked_);
  ASSIGN_OR_RETURN(const pb::TreeItem* file, links.Find(keys::OfNumber(item()->hard_link())));
  if (file == nullptr) return absl::DataLossError("a snapshot lacks a file that has hard links");
  return NodeAt(links);
}

void DirectoryCursor::Skip() { shared_ ? shared_->Skip() : ahead_.pop_front(); }

}  // namespace evenfs::server
