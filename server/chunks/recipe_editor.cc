#include "server/chunks/recipe_editor.h"

#include <limits>

#include "common/base/units.h"
#include "common/chunk/fingerprint.h"
#include "server/chunks/recipes.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

InodeId IdOf(const pb::InodeRecord& inode) { return InodeId{inode.attributes().inode()}; }

Slices Edited(Slices slices, const ContentPlan::PageEdit& edit) {
  for (const auto& [from, to] : edit.cleared) {
    slices = OverlaySlices(ClipSlices(slices, 0, from), ClipSlices(slices, to, kPageBytes));
  }
  return OverlaySlices(slices, edit.slices);
}

}  // namespace

absl::Status RecipeEditor::Truncate(pb::InodeRecord& inode, uint64_t size) {
  const uint64_t old_size = inode.attributes().size();
  if (size >= old_size) return absl::OkStatus();
  // Most files have one page, and a look-up costs a fraction of a scan.
  if (old_size <= kPageBytes && inode.truncations().empty()) {
    return EditPage(inode, 0, true, [&](const Slices& slices) {
      return ClipSlices(slices, 0, static_cast<uint32_t>(size));
    });
  }
  const uint64_t first_gone = DivideRoundingUp(size, kPageBytes);
  if (first_gone * kPageBytes < old_size) {
    pb::PendingTruncation& truncation = *inode.add_truncations();
    truncation.set_first_page(first_gone);
    truncation.set_generation(inode.attributes().generation());
    RETURN_IF_ERROR(AdvanceLive(inode));
  }
  const auto kept = static_cast<uint32_t>(size % kPageBytes);
  if (kept == 0) return absl::OkStatus();
  return EditPage(inode, size / kPageBytes, true,
                  [&](const Slices& slices) { return ClipSlices(slices, 0, kept); });
}

absl::Status RecipeEditor::Delete(pb::InodeRecord inode) {
  if (inode.attributes().size() == 0 && inode.truncations().empty()) return absl::OkStatus();
  if (inode.attributes().size() <= kPageBytes && inode.truncations().empty()) {
    return EditPage(inode, 0, true, [](const Slices&) { return Slices(); });
  }
  pb::PendingTruncation everything;
  everything.set_generation(std::numeric_limits<uint64_t>::max());
  return AdvanceDeleted(IdOf(inode), everything);
}

absl::Status RecipeEditor::Write(pb::InodeRecord& inode, uint64_t kept_size,
                                 const ContentPlan& plan) {
  for (const auto& [first, end] : plan.cleared_pages) {
    if (first * kPageBytes >= kept_size) continue;
    // Truncate may have rewritten the last kept page with the new generation. A PendingTruncation
    // covers only older generations, so clear that page directly.
    if (const uint64_t last = kept_size / kPageBytes; last < end) {
      RETURN_IF_ERROR(EditPage(inode, last, true, [](const Slices&) { return Slices(); }));
    }
    pb::PendingTruncation& truncation = *inode.add_truncations();
    truncation.set_first_page(first);
    truncation.set_end_page(end);
    truncation.set_generation(inode.attributes().generation());
    RETURN_IF_ERROR(AdvanceLive(inode));
  }
  for (const auto& [number, edit] : plan.pages) {
    const bool may_exist = number * kPageBytes < kept_size || !inode.truncations().empty();
    RETURN_IF_ERROR(EditPage(inode, number, may_exist,
                             [&](const Slices& below) { return Edited(below, edit); }));
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> RecipeEditor::WouldRecreate(const pb::InodeRecord& inode,
                                                 const ContentPlan& plan) const {
  if (inode.attributes().size() > kPageBytes || !inode.truncations().empty() ||
      plan.pages.size() != 1 || plan.pages.begin()->first != 0)
    return false;
  ASSIGN_OR_RETURN(const auto link, transaction_.Find<pb::PageLink>(keys::Page(IdOf(inode), 0)));
  if (!link) return false;
  const std::string page = EncodePage(Edited({}, plan.pages.begin()->second)).SerializeAsString();
  return link->has_shared_hash() ? link->shared_hash() == Fingerprint::Of(page).bytes()
                                 : link->single_slice().SerializeAsString() == page;
}

absl::StatusOr<bool> RecipeEditor::EmptyTrash() {
  bool found = false;
  const auto visit = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    found = true;
    const InodeId id{keys::LastNumber(key)};
    ASSIGN_OR_RETURN(auto inode, transaction_.Find<pb::InodeRecord>(keys::Inode(id)));
    if (inode) {
      RETURN_IF_ERROR(AdvanceLive(*inode));
      transaction_.Put(keys::Inode(id), *inode);
    } else {
      ASSIGN_OR_RETURN(auto truncation, ParseRecord<pb::PendingTruncation>(key, value));
      RETURN_IF_ERROR(AdvanceDeleted(id, std::move(truncation)));
    }
    return --effort_left_ > 0 && !transaction_.is_large();
  };
  RETURN_IF_ERROR(transaction_.Scan(keys::kAllTrash, "", visit));
  return found;
}

absl::StatusOr<bool> RecipeEditor::Advance(pb::Attributes& inode,
                                           pb::PendingTruncation& truncation) {
  const InodeId id{inode.inode()};
  bool finished = true;
  const auto visit = [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
    if (truncation.has_end_page() && keys::LastNumber(key) >= truncation.end_page()) return false;
    if (effort_left_-- <= 0) return finished = false;
    // Scan does not show it if another truncation in this transaction has released the page.
    ASSIGN_OR_RETURN(const auto link, transaction_.Find<pb::PageLink>(key));
    if (link && link->generation() < truncation.generation()) {
      RETURN_IF_ERROR(Unlink(inode, *link));
      transaction_.Delete(std::string(key));
    }
    truncation.set_first_page(keys::LastNumber(key) + 1);
    return true;
  };
  RETURN_IF_ERROR(
      transaction_.Scan(keys::PagesOf(id), keys::Page(id, truncation.first_page()), visit));
  return finished;
}

absl::Status RecipeEditor::AdvanceDeleted(InodeId inode, pb::PendingTruncation truncation) {
  pb::Attributes gone;
  gone.set_inode(Raw(inode));
  ASSIGN_OR_RETURN(const bool finished, Advance(gone, truncation));
  if (finished) {
    transaction_.Delete(keys::Trash(inode));
  } else {
    transaction_.Put(keys::Trash(inode), truncation);
  }
  return absl::OkStatus();
}

absl::Status RecipeEditor::AdvanceLive(pb::InodeRecord& inode) {
  while (!inode.truncations().empty()) {
    ASSIGN_OR_RETURN(const bool finished,
                     Advance(*inode.mutable_attributes(), *inode.mutable_truncations()->rbegin()));
    if (!finished) {
      transaction_.Mark(keys::Trash(IdOf(inode)));
      return absl::OkStatus();
    }
    inode.mutable_truncations()->RemoveLast();
  }
  transaction_.Delete(keys::Trash(IdOf(inode)));
  return absl::OkStatus();
}

absl::Status RecipeEditor::EditPage(pb::InodeRecord& inode, uint64_t number, bool may_exist,
                                    const std::function<Slices(const Slices&)>& edit) {
  std::string key = keys::Page(IdOf(inode), number);
  std::optional<pb::PageLink> old_link;
  if (may_exist) {
    ASSIGN_OR_RETURN(old_link, transaction_.Find<pb::PageLink>(key));
  }
  Slices old_slices;
  if (old_link && !IsTruncatedAway(inode, number, *old_link)) {
    ASSIGN_OR_RETURN(old_slices, SlicesOf(transaction_, *old_link));
  }
  if (old_link) RETURN_IF_ERROR(Unlink(*inode.mutable_attributes(), *old_link));

  const Slices slices = edit(old_slices);
  if (slices.empty()) {
    if (old_link) transaction_.Delete(std::move(key));
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(pb::PageLink link, Link(*inode.mutable_attributes(), slices));
  link.set_generation(inode.attributes().generation());
  transaction_.Put(std::move(key), link);
  return absl::OkStatus();
}

absl::StatusOr<pb::PageLink> RecipeEditor::Link(pb::Attributes& inode, const Slices& slices) {
  for (const Slice& slice : slices) inode.set_data_bytes(inode.data_bytes() + slice.length);
  pb::PageLink link;
  pb::Page page = EncodePage(slices);
  // A single slice is stored inline, because it is smaller than the hash of a shared page.
  if (slices.size() == 1) {
    *link.mutable_single_slice() = std::move(page);
    chunks_.Reference(slices[0].chunk);
    return link;
  }
  link.set_shared_hash(std::string(Fingerprint::Of(page.SerializeAsString()).bytes()));
  std::string key = keys::SharedPage(link.shared_hash());
  ASSIGN_OR_RETURN(auto shared, transaction_.Find<pb::SharedPage>(key));
  if (!shared) {
    ASSIGN_OR_RETURN(const bool packs, chunks_.HasFeature(kFramesFeature));
    *shared.emplace().mutable_page() = packs ? PackPage(slices) : std::move(page);
    for (const Slice& slice : slices) chunks_.Reference(slice.chunk);
  }
  shared->set_reference_count(shared->reference_count() + 1);
  transaction_.Put(std::move(key), *shared);
  return link;
}

absl::Status RecipeEditor::Reference(const pb::PageLink& link, const Reader& earlier) {
  if (link.has_shared_hash()) {
    std::string key = keys::SharedPage(link.shared_hash());
    ASSIGN_OR_RETURN(auto shared, transaction_.Find<pb::SharedPage>(key));
    if (shared) {
      shared->set_reference_count(shared->reference_count() + 1);
      transaction_.Put(std::move(key), *shared);
      return absl::OkStatus();
    }
  }
  ASSIGN_OR_RETURN(const Slices slices, SlicesOf(earlier, link));
  pb::Attributes none;
  ASSIGN_OR_RETURN(const pb::PageLink made, Link(none, slices));
  if (made.shared_hash() == link.shared_hash()) return absl::OkStatus();
  return absl::DataLossError("a shared page does not match its hash; run 'evenfs fsck'");
}

absl::Status RecipeEditor::Unlink(pb::Attributes& inode, const pb::PageLink& link) {
  pb::SharedPage shared;
  if (link.has_shared_hash()) {
    std::string key = keys::SharedPage(link.shared_hash());
    ASSIGN_OR_RETURN(shared, transaction_.Require<pb::SharedPage>(key));
    shared.set_reference_count(SaturatingMinus(shared.reference_count(), 1));
    if (shared.reference_count() > 0) {
      transaction_.Put(std::move(key), shared);
    } else {
      transaction_.Delete(std::move(key));
    }
  }
  ASSIGN_OR_RETURN(const Slices slices,
                   DecodePage(link.has_shared_hash() ? shared.page() : link.single_slice()));
  for (const Slice& slice : slices) {
    inode.set_data_bytes(SaturatingMinus(inode.data_bytes(), slice.length));
    if (shared.reference_count() == 0) chunks_.Release(slice.chunk);
  }
  if (shared.reference_count() == 0) effort_left_ -= std::ssize(slices);
  return absl::OkStatus();
}

}  // namespace evenfs::server
