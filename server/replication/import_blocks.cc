#include "server/replication/import_blocks.h"

#include <sys/stat.h>

#include "common/chunk/exported_block.h"
#include "server/namespace/inherited_rules.h"
#include "server/namespace/links.h"
#include "server/namespace/tree_editor.h"
#include "server/replication/import_chunks.h"
#include "server/sessions/commit/batch_limits.h"
#include "server/store/blocks/map_builder.h"
#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

using Kind = pb::TreeBlock::Kind;

// Blocks can be shared, so a few could stand for a tree that uses up the volume's inode numbers.
constexpr uint64_t kMaxImportedInodes = uint64_t{1} << 32;
constexpr uint32_t kMaxLevel = 16;

absl::Status Malformed() {
  return absl::DataLossError("the source has sent metadata that no volume could have");
}

std::string OriginFor(const pb::Replication& replication, const std::string& source_hash) {
  constexpr size_t kOriginBytes = 20;
  return std::string(Fingerprint::Of(keys::OfNumber(replication.lineage()) + source_hash)
                         .bytes()
                         .substr(0, kOriginBytes));
}

bool HasValidFile(const pb::TreeItem& item) {
  const pb::Attributes& file = item.attributes();
  pb::Xattrs xattrs;
  return IsPossible(file) && xattrs.ParseFromString(file.xattrs()) &&
         xattrs.names_size() == xattrs.values_size() && item.hard_link() == 0 &&
         (S_ISREG(file.mode()) || (file.size() == 0 && !item.has_page())) &&
         (S_ISREG(file.mode()) || S_ISDIR(file.mode()) || !item.has_tree()) &&
         !(item.has_page() && item.has_tree());
}

bool IsValidItem(const pb::TreeBlock& block, int index) {
  const pb::TreeItem& item = block.items(index);
  const bool is_bare = !item.has_attributes() && !item.has_page();
  const bool has_number = item.key().size() == sizeof(uint64_t);
  if (block.level() > 0 || (block.kind() == pb::TreeBlock::TOP && index > 0))
    return is_bare && item.has_tree() && item.hard_link() == 0 && item.key().size() <= NAME_MAX;
  switch (block.kind()) {
    case pb::TreeBlock::TOP:
      return HasValidFile(item) && S_ISDIR(item.attributes().mode()) && item.key().empty();
    case pb::TreeBlock::DIRECTORY:
      return IsValidName(item.key()) &&
             (item.hard_link() != 0 ? is_bare && !item.has_tree() : HasValidFile(item));
    case pb::TreeBlock::HARD_LINKS:
      return has_number && HasValidFile(item) && !S_ISDIR(item.attributes().mode()) &&
             item.attributes().link_count() > 0;
    case pb::TreeBlock::PAGES:
      return has_number && item.has_page() && !item.has_attributes() && !item.has_tree() &&
             item.hard_link() == 0;
    default:
      return false;
  }
}

absl::Status ValidateBlock(const pb::TreeBlock& block) {
  const bool is_top = block.kind() == pb::TreeBlock::TOP;
  if (block.level() > (is_top ? 0 : kMaxLevel) ||
      block.items_size() > (is_top ? 2 : MapBuilder::kMaxItemsInBlock))
    return Malformed();
  for (int i = 0; i < block.items_size(); ++i) {
    if (!IsValidItem(block, i) || (i > 0 && block.items(i - 1).key() >= block.items(i).key()))
      return Malformed();
  }
  return absl::OkStatus();
}

Kind KindBelow(const pb::TreeBlock& block, const pb::TreeItem& item) {
  if (block.level() > 0) return block.kind();
  if (!item.has_attributes()) return pb::TreeBlock::HARD_LINKS;
  return S_ISDIR(item.attributes().mode()) ? pb::TreeBlock::DIRECTORY : pb::TreeBlock::PAGES;
}

// Clears what follows from the item's place in this volume.
void ClearDerived(Kind kind, pb::Attributes& attributes) {
  const uint32_t names = attributes.link_count();
  attributes.clear_inode();
  Links::Reset(attributes);
  InheritedRules().PutOn(attributes);
  if (kind == pb::TreeBlock::HARD_LINKS) attributes.set_link_count(names);
}

// Shows BlockTable the shared pages that the store does not have yet.
class NewPages final : public Reader {
 public:
  pb::PageLink Add(const Slices& slices) {
    pb::PageLink link;
    pb::SharedPage shared;
    *(slices.size() == 1 ? link.mutable_single_slice() : shared.mutable_page()) =
        EncodePage(slices);
    if (slices.size() == 1) return link;
    link.set_shared_hash(std::string(Fingerprint::Of(shared.page().SerializeAsString()).bytes()));
    pages_[keys::SharedPage(link.shared_hash())] = shared.SerializeAsString();
    return link;
  }

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override {
    const auto found = pages_.find(std::string(key));
    return found == pages_.end() ? std::nullopt : std::optional(found->second);
  }
  absl::Status Scan(std::string_view /*prefix*/, std::string_view /*from*/,
                    const Visitor& /*visit*/) const override {
    return absl::InternalError("new pages are looked up only by their hashes");
  }

 private:
  absl::flat_hash_map<std::string, std::string> pages_;
};

// One commit of blocks. The methods that return a bool return false if something is lacking.
class BlockImport {
 public:
  BlockImport(Transaction& transaction, const NodeSet& up, const pb::Replication& replication)
      : transaction_(transaction),
        replication_(replication),
        index_(transaction.base(), Scope{}, up) {}

  // Returns false if the marks are wrong.
  absl::StatusOr<bool> Add(const pb::ExportedBlocks::Block& sent) {
    ASSIGN_OR_RETURN(ExportedBlock exported, ExportedBlock::Parse(sent));
    ASSIGN_OR_RETURN(const auto known,
                     FindImportedBlock(transaction_, replication_, exported.hash));
    if (known) return true;
    pb::TreeBlock& block = exported.block;
    RETURN_IF_ERROR(ValidateBlock(block));
    block.DiscardUnknownFields();
    block.set_origin(OriginFor(replication_, exported.hash));
    NewPages pages;
    uint32_t marks = 0;
    auto slices = exported.pages.begin();
    for (int i = 0; i < block.items_size(); ++i) {
      pb::TreeItem& item = *block.mutable_items(i);
      if (item.has_attributes()) ClearDerived(block.kind(), *item.mutable_attributes());
      ASSIGN_OR_RETURN(const bool has_tree, item.has_tree() ? TranslateRef(block, i) : true);
      ASSIGN_OR_RETURN(const bool has_chunks,
                       item.has_page() ? TranslateSlices(*slices, marks) : true);
      if (!has_tree || !has_chunks) return true;
      if (item.has_page()) *item.mutable_page() = pages.Add(*slices++);
    }
    if (marks != sent.marks()) return false;
    RETURN_IF_ERROR(Store(block, pages));
    return true;
  }

  absl::Status Flush() { return table_.Flush(); }

 private:
  absl::StatusOr<bool> TranslateSlices(Slices& slices, uint32_t& marks) {
    for (Slice& slice : slices) {
      ASSIGN_OR_RETURN(const auto match, FindImportedChunk(slice.chunk, map_, index_));
      if (!match) return false;
      ASSIGN_OR_RETURN(const ChunkMap::Entry entry, map_.Find(slice.chunk));
      marks += entry.mark;
      // A slice that does not fit its chunk is of another chunk than the map takes it to be.
      if (slice.length == 0 || uint64_t{slice.chunk_offset} + slice.length > match->length) ++marks;
      slice.chunk = match->id;
    }
    return true;
  }

  absl::StatusOr<bool> TranslateRef(pb::TreeBlock& block, int index) {
    pb::TreeItem& item = *block.mutable_items(index);
    ASSIGN_OR_RETURN(const auto hash,
                     FindImportedBlock(transaction_, replication_, item.tree().hash()));
    if (!hash) return false;
    ASSIGN_OR_RETURN(TreeBlockPtr below, blocks_.Load(*hash));
    if (below->kind() != KindBelow(block, item)) return Malformed();
    *item.mutable_tree() = RefTo(*below, "");
    item.mutable_tree()->set_hash(*hash);
    if (block.level() == 0) return true;
    if (below->level() >= block.level() || below->items(0).key() != item.key()) return Malformed();
    if (index + 1 == block.items_size()) return true;
    while (below->level() > 0) {
      ASSIGN_OR_RETURN(below, blocks_.Load(below->items().rbegin()->tree().hash()));
    }
    if (below->items().rbegin()->key() >= block.items(index + 1).key()) return Malformed();
    return true;
  }

  absl::Status Store(const pb::TreeBlock& block, const NewPages& pages) {
    const std::string bytes = block.SerializeAsString();
    const pb::TreeRef ref = RefTo(block, bytes);
    if (std::max({ref.inodes(), ref.items(), ref.hard_links()}) > kMaxImportedInodes)
      return Malformed();
    RETURN_IF_ERROR(table_.Add(ref.hash(), block, bytes, pages));
    // After a salvage, the store may have the block but not the key that leads to it.
    transaction_.Set(keys::BlockByOrigin(block.origin()), ref.hash());
    ASSIGN_OR_RETURN(const auto held,
                     transaction_.Get(keys::HeldBlock(replication_.id(), ref.hash())));
    if (!held) RETURN_IF_ERROR(table_.Reference(ref.hash()));
    transaction_.Mark(keys::HeldBlock(replication_.id(), ref.hash()));
    for (const pb::TreeItem& item : block.items()) {
      if (item.has_tree())
        RETURN_IF_ERROR(
            ReleaseHeldBlock(transaction_, table_, replication_.id(), item.tree().hash()));
    }
    return absl::OkStatus();
  }

  Transaction& transaction_;
  const pb::Replication& replication_;
  ChunkIndex index_;
  ChunkMap map_{transaction_, replication_.lineage()};
  BlockTable table_{transaction_};
  // The server's cache must not get blocks that may never be committed.
  const StoredBlocks blocks_{transaction_, /*cache=*/nullptr};
};

}  // namespace

absl::StatusOr<std::optional<std::string>> FindImportedBlock(const Reader& reader,
                                                             const pb::Replication& replication,
                                                             const std::string& source_hash) {
  return reader.Get(keys::BlockByOrigin(OriginFor(replication, source_hash)));
}

absl::Status ImportBlocks(Transaction& transaction, const NodeSet& up,
                          const pb::Replication& replication, const pb::ExportedBlocks& blocks,
                          pb::ImportBlocksResponse& response) {
  BlockImport import(transaction, up, replication);
  for (const pb::ExportedBlocks::Block& block : blocks.blocks()) {
    ASSIGN_OR_RETURN(const bool marks_agree, import.Add(block));
    if (marks_agree) continue;
    response.set_ids_reused(true);
    transaction.Discard();
    return absl::OkStatus();
  }
  return import.Flush();
}

absl::StatusOr<pb::TreeRef> RefToImportedTop(const Reader& reader, const std::string& hash) {
  const StoredBlocks blocks(reader);
  ASSIGN_OR_RETURN(const TreeBlockPtr top, blocks.Load(hash));
  if (top->kind() != pb::TreeBlock::TOP) return Malformed();
  pb::TreeRef ref = RefTo(*top, "");
  ref.set_hash(hash);
  uint64_t names = 0;
  for (TreeCursor links(blocks, HardLinksIn(*top));; links.Skip()) {
    ASSIGN_OR_RETURN(const pb::TreeItem* file, links.Peek());
    if (file == nullptr) break;
    names += file->attributes().link_count();
  }
  if (names != ref.hard_links()) return Malformed();
  return ref;
}

absl::Status ReleaseHeldBlock(Transaction& transaction, BlockTable& table, uint64_t replication,
                              const std::string& hash) {
  ASSIGN_OR_RETURN(const auto held, transaction.Get(keys::HeldBlock(replication, hash)));
  if (!held) return absl::OkStatus();
  transaction.Delete(keys::HeldBlock(replication, hash));
  return table.Release(hash);
}

absl::Status ReleaseHeldBlocks(Metadata& metadata, uint64_t replication) {
  constexpr int kBlocksInCommit = 8192;
  const std::string prefix = keys::HeldBlock(replication);
  for (int released = kBlocksInCommit; released == kBlocksInCommit;) {
    released = 0;
    RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
      BlockTable table(transaction);
      RETURN_IF_ERROR(
          transaction.Scan(prefix, "", [&](std::string_view key, auto) -> absl::StatusOr<bool> {
            RETURN_IF_ERROR(ReleaseHeldBlock(transaction, table, replication,
                                             std::string(key.substr(prefix.size()))));
            return ++released < kBlocksInCommit;
          }));
      return table.Flush();
    }));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
