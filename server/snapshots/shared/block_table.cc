#include "server/snapshots/shared/block_table.h"

#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<BlockTable::Uses*> BlockTable::Require(const std::string& hash) {
  if (const auto known = uses_.find(hash); known != uses_.end()) return &known->second;
  ASSIGN_OR_RETURN(const auto stored,
                   transaction_.Require<pb::TreeBlockUses>(keys::TreeBlockUses(hash)));
  return &(uses_[hash] = {stored.reference_count(), stored.reference_count() == 0});
}

absl::Status BlockTable::Add(const std::string& hash, const pb::TreeBlock& block,
                             const std::string& bytes, const Reader& earlier) {
  if (uses_.contains(hash)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto stored, transaction_.Get(keys::TreeBlockUses(hash)));
  if (stored) return absl::OkStatus();
  for (const pb::TreeItem& item : block.items()) {
    if (item.has_tree()) RETURN_IF_ERROR(Reference(item.tree().hash()));
    if (item.has_page()) RETURN_IF_ERROR(recipes_.Reference(item.page(), earlier));
  }
  uses_[hash] = {};
  if (!block.origin().empty()) transaction_.Set(keys::BlockByOrigin(block.origin()), hash);
  transaction_.Set(keys::TreeBlock(hash), bytes);
  transaction_.counters().set_tree_blocks(transaction_.counters().tree_blocks() + 1);
  return absl::OkStatus();
}

absl::Status BlockTable::Reference(const std::string& hash) {
  ASSIGN_OR_RETURN(Uses* const uses, Require(hash));
  ++uses->count;
  return absl::OkStatus();
}

absl::Status BlockTable::Release(const std::string& hash) {
  ASSIGN_OR_RETURN(Uses* const uses, Require(hash));
  if (uses->count == 0)
    return absl::DataLossError("a tree block has too few references; run 'evenfs fsck'");
  if (--uses->count == 0) unused_.push_back(hash);
  return absl::OkStatus();
}

absl::Status BlockTable::Delete(const std::string& hash) {
  ASSIGN_OR_RETURN(const Uses* uses, Require(hash));
  if (uses->count > 0)
    return absl::DataLossError("a tree block is in use, but listed as unused; run 'evenfs fsck'");
  if (uses->listed_as_unused) transaction_.Delete(keys::UnusedTreeBlock(hash));
  uses_.erase(hash);
  ASSIGN_OR_RETURN(const TreeBlockPtr block, StoredBlocks(transaction_, nullptr).Load(hash));
  for (const pb::TreeItem& item : block->items()) {
    if (item.has_tree()) RETURN_IF_ERROR(Release(item.tree().hash()));
    if (item.has_page()) RETURN_IF_ERROR(recipes_.Release(item.page()));
  }
  if (!block->origin().empty()) {
    ASSIGN_OR_RETURN(const auto listed, transaction_.Get(keys::BlockByOrigin(block->origin())));
    if (listed == hash) transaction_.Delete(keys::BlockByOrigin(block->origin()));
  }
  deleted_items_ += block->items_size();
  transaction_.Delete(keys::TreeBlock(hash));
  transaction_.Delete(keys::TreeBlockUses(hash));
  transaction_.counters().set_tree_blocks(transaction_.counters().tree_blocks() - 1);
  return absl::OkStatus();
}

absl::StatusOr<bool> BlockTable::DeleteUnused() {
  const auto has_budget = [&] {
    constexpr size_t kMaxItems = 8192;
    return deleted_items_ < kMaxItems && !recipes_.is_spent() && !transaction_.is_large();
  };
  const auto visit = [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
    for (unused_ = {std::string(key.substr(1))}; !unused_.empty() && has_budget();) {
      const std::string hash = std::move(unused_.back());
      unused_.pop_back();
      RETURN_IF_ERROR(Delete(hash));
    }
    return has_budget();
  };
  RETURN_IF_ERROR(transaction_.Scan(keys::kAllUnusedTreeBlocks, "", visit));
  return deleted_items_ > 0;
}

absl::Status BlockTable::Flush() {
  for (const auto& [hash, uses] : uses_) {
    pb::TreeBlockUses record;
    record.set_reference_count(uses.count);
    transaction_.Put(keys::TreeBlockUses(hash), record);
    if (uses.count == 0) transaction_.Mark(keys::UnusedTreeBlock(hash));
    if (uses.count > 0 && uses.listed_as_unused) transaction_.Delete(keys::UnusedTreeBlock(hash));
  }
  return chunks_.Flush();
}

}  // namespace evenfs::server
