#include "server/chunks/recipes.h"

#include <algorithm>

#include "common/base/units.h"
#include "common/chunk/frame.h"
#include "common/chunk/page.h"
#include "common/crypto/chunk_cipher.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kSlicesInAnswer = 8192;

absl::StatusOr<pb::Page> FollowLink(const Reader& reader, const pb::PageLink& link) {
  if (link.has_single_slice()) return link.single_slice();
  ASSIGN_OR_RETURN(auto shared,
                   reader.Require<pb::SharedPage>(keys::SharedPage(link.shared_hash())));
  return std::move(*shared.mutable_page());
}

// The key of an encrypted lone chunk is derived from its fingerprint.
bool NeedsFingerprint(const pb::ChunkLocation& chunk) {
  return IsEncrypted(chunk) && IsLone(chunk);
}

}  // namespace

bool IsTruncatedAway(const pb::InodeRecord& inode, uint64_t number, const pb::PageLink& link) {
  return std::ranges::any_of(inode.truncations(), [&](const pb::PendingTruncation& truncation) {
    return number >= truncation.first_page() &&
           (!truncation.has_end_page() || number < truncation.end_page()) &&
           link.generation() < truncation.generation();
  });
}

absl::StatusOr<Slices> SlicesOf(const Reader& reader, const pb::PageLink& link) {
  ASSIGN_OR_RETURN(const pb::Page page, FollowLink(reader, link));
  return DecodePage(page);
}

bool RecipeGatherer::full() const { return slices_ >= kSlicesInAnswer; }

absl::Status RecipeGatherer::AddFile(const pb::InodeRecord& inode, uint64_t first_page,
                                     uint64_t end_page) {
  const InodeId id{inode.attributes().inode()};
  pb::Recipes::File& file = *recipes_.add_files();
  file.set_inode(Raw(id));
  file.set_generation(inode.attributes().generation());
  file.set_first_page(first_page);
  file.set_end_page(end_page);

  // Most files have one page, and a look-up costs a fraction of a scan.
  if (inode.attributes().size() <= kPageBytes && first_page == 0) {
    ASSIGN_OR_RETURN(const auto link, reader_.Find<pb::PageLink>(keys::Page(id, 0)));
    return link ? AddPage(inode, 0, *link, file) : absl::OkStatus();
  }
  return reader_.Scan(keys::PagesOf(id), keys::Page(id, first_page),
                      [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
                        const uint64_t number = keys::LastNumber(key);
                        if (number >= end_page) return false;
                        ASSIGN_OR_RETURN(const auto link, ParseRecord<pb::PageLink>(key, value));
                        RETURN_IF_ERROR(AddPage(inode, number, link, file));
                        if (full()) file.set_end_page(number + 1);
                        return !full();
                      });
}

absl::Status RecipeGatherer::AddPage(const pb::InodeRecord& inode, uint64_t number,
                                     const pb::PageLink& link, pb::Recipes::File& file) {
  if (IsTruncatedAway(inode, number, link)) return absl::OkStatus();
  pb::Recipes::NumberedPage& numbered = *file.add_pages();
  numbered.set_number(number);
  ASSIGN_OR_RETURN(*numbered.mutable_page(), FollowLink(reader_, link));
  ASSIGN_OR_RETURN(const Slices slices, DecodePage(numbered.page()));
  slices_ += slices.size();
  for (const Slice& slice : slices) RETURN_IF_ERROR(AddChunk(slice.chunk));
  return absl::OkStatus();
}

absl::Status RecipeGatherer::AddChunk(ChunkId id) {
  if (!chunks_.insert(id).second) return absl::OkStatus();
  ASSIGN_OR_RETURN(const ChunkRecord* record, records_.Require(id));
  pb::Recipes::Chunk& chunk = *recipes_.add_chunks();
  chunk.set_id(Raw(id));
  *chunk.mutable_location() = record->location;
  if (NeedsFingerprint(record->location) || detail_ == pb::RECIPE_DETAIL_FINGERPRINTS)
    chunk.mutable_fingerprint()->assign(record->fingerprint.bytes());
  RETURN_IF_ERROR(AddStripe(StripeId{chunk.location().stripe()}));
  if (!IsDelta(chunk.location())) return absl::OkStatus();

  ASSIGN_OR_RETURN(const ChunkRecord* base, records_.Require(ChunkId{chunk.location().base()}));
  *chunk.mutable_base() = base->location;
  if (NeedsFingerprint(base->location))
    chunk.mutable_base_fingerprint()->assign(base->fingerprint.bytes());
  return AddStripe(StripeId{chunk.base().stripe()});
}

absl::Status RecipeGatherer::AddStripe(StripeId id) {
  if (!stripes_.insert(id).second) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto stored, reader_.Require<pb::StripeRecord>(keys::Stripe(id)));
  *recipes_.add_stripes() = stored.stripe();
  return absl::OkStatus();
}

}  // namespace evenfs::server
