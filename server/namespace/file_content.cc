#include "server/namespace/file_content.h"

#include <algorithm>

#include "common/base/units.h"
#include "common/chunk/page.h"
#include "server/chunks/recipes.h"
#include "server/chunks/slices.h"
#include "server/namespace/confinement.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr uint32_t kPagesInRange = 256;
constexpr size_t kSlicesInSeek = 1 << 17;

}  // namespace

absl::Status GetRecipes(const Reader& reader, Scope scope, const pb::GetRecipesRequest& request,
                        pb::GetRecipesResponse& response) {
  RecipeGatherer gatherer(reader, request.detail(), *response.mutable_recipes());
  Confinement confinement(reader, scope);
  for (const pb::GetRecipesRequest::Range& range : request.ranges()) {
    if (gatherer.full()) break;
    RETURN_IF_ERROR(confinement.Check(InodeId{range.inode()}));
    ASSIGN_OR_RETURN(const auto inode,
                     reader.Find<pb::InodeRecord>(keys::Inode(InodeId{range.inode()})));
    if (!inode) continue;
    const uint64_t end = std::min(range.first_page() + std::min(range.pages(), kPagesInRange),
                                  DivideRoundingUp(inode->attributes().size(), kPageBytes));
    RETURN_IF_ERROR(
        gatherer.AddFile(*inode, range.first_page(), std::max(end, range.first_page() + 1)));
  }
  return absl::OkStatus();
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
