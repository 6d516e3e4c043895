#include "server/store/blocks/tree_block.h"

#include <sys/stat.h>

#include "common/chunk/fingerprint.h"
#include "server/store/blocks/snapshot_caches.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

// The digests of a map's items are added up, so the sum does not depend on how it is cut in blocks.
uint64_t NamesDigestOf(const pb::TreeBlock& block, const pb::TreeItem& item) {
  if (block.level() > 0 || block.kind() != pb::TreeBlock::DIRECTORY)
    return item.tree().names_digest();
  const std::string described = S_ISDIR(item.attributes().mode())
                                    ? item.key() + "/" + keys::OfNumber(item.tree().names_digest())
                                    : item.key();
  return keys::NumberIn(Fingerprint::Of(described).bytes().substr(0, sizeof(uint64_t)));
}

}  // namespace

pb::TreeRef RefTo(const pb::TreeBlock& block, std::string_view bytes) {
  pb::TreeRef ref;
  ref.set_hash(std::string(Fingerprint::Of(bytes).bytes()));
  const bool is_leaf = block.level() == 0;
  for (const pb::TreeItem& item : block.items()) {
    const pb::TreeRef& below = item.tree();
    const pb::Attributes& own = item.attributes();
    ref.set_items(ref.items() + (is_leaf ? 1 : below.items()));
    if (!is_leaf) ref.set_subdirectories(ref.subdirectories() + below.subdirectories());
    if (S_ISDIR(own.mode())) ref.set_subdirectories(ref.subdirectories() + 1);
    ref.set_inodes(ref.inodes() + InodesOf(item));
    ref.set_regular_files(ref.regular_files() + below.regular_files() +
                          (S_ISREG(own.mode()) ? 1 : 0));
    ref.set_logical_bytes(ref.logical_bytes() + below.logical_bytes() + own.size());
    ref.set_hard_links(ref.hard_links() + below.hard_links() + (item.hard_link() != 0 ? 1 : 0));
    ref.set_names_digest(ref.names_digest() + NamesDigestOf(block, item));
    if (item.unfinished_backup() || below.unfinished_backup()) ref.set_unfinished_backup(true);
  }
  return ref;
}

pb::TreeBlock MakeTopBlock(pb::TreeItem root, const pb::TreeRef& hard_links) {
  pb::TreeBlock top;
  root.clear_key();
  *top.add_items() = std::move(root);
  if (hard_links.hash().empty()) return top;
  pb::TreeItem& links = *top.add_items();
  links.set_key("hard links");
  *links.mutable_tree() = hard_links;
  return top;
}

const pb::TreeItem& RootIn(const pb::TreeBlock& top) { return top.items(0); }

const pb::TreeRef& HardLinksIn(const pb::TreeBlock& top) {
  return top.items_size() > 1 ? top.items(1).tree() : pb::TreeRef::default_instance();
}

absl::StatusOr<pb::TreeRef> BlockSink::Add(pb::TreeBlock block) {
  std::string bytes = block.SerializeAsString();
  pb::TreeRef ref = RefTo(block, bytes);
  RETURN_IF_ERROR(
      Store(ref.hash(), std::make_shared<pb::TreeBlock>(std::move(block)), std::move(bytes)));
  return ref;
}

TreeBlockPtr TreeBlockCache::Find(const std::string& hash) {
  const absl::MutexLock lock(&mutex_);
  const TreeBlockPtr* block = blocks_.Find(hash);
  return block == nullptr ? nullptr : *block;
}

void TreeBlockCache::Put(const std::string& hash, TreeBlockPtr block, size_t serialised_bytes) {
  constexpr size_t kParsedItemBytes = 512;
  const size_t cost = serialised_bytes + kParsedItemBytes * (block->items_size() + 1);
  const absl::MutexLock lock(&mutex_);
  blocks_.Put(hash, std::move(block), cost);
}

StoredBlocks::StoredBlocks(const Reader& reader)
    : reader_(reader),
      cache_(reader.snapshot_caches() == nullptr ? nullptr : &reader.snapshot_caches()->blocks) {}

absl::StatusOr<TreeBlockPtr> StoredBlocks::Load(const std::string& hash) const {
  if (TreeBlockPtr cached = cache_ == nullptr ? nullptr : cache_->Find(hash)) return cached;
  const std::string key = keys::TreeBlock(hash);
  ASSIGN_OR_RETURN(const std::optional<std::string> bytes, reader_.Get(key));
  auto block = std::make_shared<pb::TreeBlock>();
  // Checking the hash also rules out a cycle of blocks.
  if (!bytes || Fingerprint::Of(*bytes).bytes() != hash || !block->ParseFromString(*bytes) ||
      block->items().empty()) {
    return Error(Code::kDataLoss, "the metadata record {} is {}", absl::BytesToHexString(key),
                 bytes ? "damaged" : "missing");
  }
  if (cache_ != nullptr) cache_->Put(hash, block, bytes->size());
  return block;
}

}  // namespace evenfs::server
