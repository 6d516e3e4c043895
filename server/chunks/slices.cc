#include "server/chunks/slices.h"

#include "common/base/units.h"
#include "common/chunk/page.h"
#include "server/chunks/recipes.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::Status VisitSlices(const Reader& reader, const pb::InodeRecord& inode, uint64_t begin,
                         uint64_t end, const std::function<bool(const FileSlice&)>& visit) {
  const auto visit_page = [&](std::string_view key,
                              std::string_view value) -> absl::StatusOr<bool> {
    const uint64_t start = keys::LastNumber(key) * kPageBytes;
    if (start >= end) return false;
    ASSIGN_OR_RETURN(const auto link, ParseRecord<pb::PageLink>(key, value));
    if (IsTruncatedAway(inode, keys::LastNumber(key), link)) return true;
    ASSIGN_OR_RETURN(const Slices slices, SlicesOf(reader, link));
    for (const Slice& slice :
         ClipSlices(slices, static_cast<uint32_t>(SaturatingMinus(begin, start)),
                    static_cast<uint32_t>(std::min(end - start, kPageBytes)))) {
      if (!visit({start + slice.offset, slice.length, slice.chunk, slice.chunk_offset}))
        return false;
    }
    return true;
  };
  const InodeId id{inode.attributes().inode()};
  return reader.Scan(keys::PagesOf(id), keys::Page(id, begin / kPageBytes), visit_page);
}

}  // namespace evenfs::server
