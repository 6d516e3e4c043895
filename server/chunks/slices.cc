#include "server/chunks/slices.h"

#include "common/base/units.h"
#include "common/chunk/page.h"
#include "server/namespace/confinement.h"
#include "server/chunks/recipes.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kSlicesInSeek = 1 << 17;

}  // namespace

absl::Status VisitSlices(const Reader& reader, const pb::InodeRecord& inode, uint64_t begin,
                         uint64_t end, const std::function<bool(const FileSlice&)>& visit) {
  const auto visit_page = [&](std::string_view key,
                              std::string_view value) -> absl::StatusOr<bool> {
    const uint64_t start = keys::LastNumber(key) * kPageBytes;
    if (start >= end) return false;
    ASSIGN_OR_RETURN(const auto link, ParseRecord<pb::PageLink>(key, value));
    if (IsCutOff(inode, keys::LastNumber(key), link)) return true;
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

absl::Status Seek(const Reader& reader, Scope scope, const pb::SeekRequest& request,
                  pb::SeekResponse& response) {
  RETURN_IF_ERROR(Confinement(reader, scope).Check(InodeId{request.inode()}));
  ASSIGN_OR_RETURN(const auto inode,
                   reader.Find<pb::InodeRecord>(keys::Inode(InodeId{request.inode()})));
  if (!inode) return absl::NotFoundError("the file is gone");
  const uint64_t size = inode->attributes().size();
  response.set_offset(request.hole() ? request.offset() : size);
  size_t seen = 0;
  return VisitSlices(reader, *inode, request.offset(), size, [&](const FileSlice& slice) {
    if (!request.hole()) response.set_offset(slice.offset);
    if (!request.hole() || slice.offset > response.offset()) return false;
    response.set_offset(slice.offset + slice.length);
    response.set_unfinished(++seen == kSlicesInSeek);
    return !response.unfinished();
  });
}

}  // namespace evenfs::server
