#include "server/store/blocks/tree_rewriter.h"

#include <sys/stat.h>

#include <climits>

#include "server/store/blocks/map_builder.h"

namespace evenfs::server {
namespace {

void SetEntries(const pb::TreeRef& entries, pb::TreeItem& directory) {
  *directory.mutable_tree() = entries;
  if (entries.hash().empty()) directory.clear_tree();
}

}  // namespace

absl::StatusOr<const pb::TreeItem*> TreeRewriter::Peek(TreeCursor& entries,
                                                       bool& lacks_blocks) const {
  for (;; entries.Skip()) {
    absl::StatusOr<const pb::TreeItem*> item = entries.Peek();
    if (!absl::IsDataLoss(item.status()) || !rules_.note_missing) return item;
    lacks_blocks = true;
  }
}

void TreeRewriter::Open(pb::TreeItem item) {
  TreeCursor entries(sink_, item.tree());
  std::string memo_key = item.tree().hash() + rules_.context(names_, item.tree());
  open_.push_back({std::move(item), std::move(memo_key), std::move(entries)});
}

void TreeRewriter::Settle(std::optional<pb::TreeItem> revised) {
  Directory& directory = open_.back();
  const pb::TreeItem& before = *directory.entries.head();
  if (!revised || revised->SerializeAsString() != before.SerializeAsString()) {
    directory.removed.insert(before.key());
    if (revised) {
      std::string key = revised->key();
      directory.added.emplace(std::move(key), *std::move(revised));
    }
  }
  directory.entries.Skip();
}

absl::StatusOr<std::string> TreeRewriter::FreeName(const std::string& wanted) const {
  const Directory& directory = open_.back();
  for (int attempt = 1;; ++attempt) {
    const std::string prefix = attempt == 1 ? "" : fmt::format("{}.", attempt);
    std::string name =
        prefix + wanted.substr(SaturatingMinus(prefix.size() + wanted.size(), NAME_MAX));
    TreeCursor entries(sink_, directory.item.tree());
    const absl::StatusOr<const pb::TreeItem*> taken = entries.Find(name);
    if (!absl::IsDataLoss(taken.status()) || !rules_.note_missing) RETURN_IF_ERROR(taken.status());
    if (taken.value_or(nullptr) == nullptr && !directory.added.contains(name)) return name;
  }
}

absl::Status TreeRewriter::ReviseNext(const pb::TreeItem& entry) {
  pb::TreeItem revised = entry;
  ASSIGN_OR_RETURN(const bool stays, rules_.revise(names_, revised));
  if (stays && revised.key() != entry.key()) {
    ASSIGN_OR_RETURN(*revised.mutable_key(), FreeName(revised.key()));
  }
  if (!stays || !S_ISDIR(revised.attributes().mode()) || !revised.has_tree()) {
    Settle(stays ? std::optional(std::move(revised)) : std::nullopt);
    return absl::OkStatus();
  }
  names_.push_back(revised.key());
  Open(std::move(revised));
  return absl::OkStatus();
}

absl::Status TreeRewriter::Rebuild(Directory& directory) {
  if (directory.lacks_blocks) rules_.note_missing(names_);
  if (directory.removed.empty() && !directory.lacks_blocks) return absl::OkStatus();
  MapBuilder builder(sink_, pb::TreeBlock::DIRECTORY);
  for (TreeCursor entries(sink_, directory.item.tree());;) {
    ASSIGN_OR_RETURN(const pb::TreeItem* kept, Peek(entries, directory.lacks_blocks));
    const auto added = directory.added.begin();
    if (kept != nullptr && (added == directory.added.end() || kept->key() <= added->first)) {
      if (!directory.removed.contains(kept->key())) RETURN_IF_ERROR(builder.Add(*kept));
      entries.Skip();
      continue;
    }
    if (added == directory.added.end()) return builder.FinishInto(directory.item);
    RETURN_IF_ERROR(builder.Add(std::move(directory.added.extract(added).mapped())));
  }
}

absl::StatusOr<pb::TreeItem> TreeRewriter::Rewrite(pb::TreeItem directory) {
  open_.clear();
  names_.clear();
  for (Open(std::move(directory));;) {
    Directory& last = open_.back();
    if (const pb::TreeRef* known = rewritten_.Find(last.memo_key)) {
      SetEntries(*known, last.item);
    } else {
      ASSIGN_OR_RETURN(const pb::TreeItem* entry, Peek(last.entries, last.lacks_blocks));
      if (entry != nullptr) {
        RETURN_IF_ERROR(ReviseNext(*entry));
        continue;
      }
      RETURN_IF_ERROR(Rebuild(last));
      rewritten_.Put(last.memo_key, last.item.tree());
    }
    pb::TreeItem item = std::move(last.item);
    open_.pop_back();
    if (open_.empty()) return item;
    names_.pop_back();
    Settle(std::move(item));
  }
}

}  // namespace evenfs::server
