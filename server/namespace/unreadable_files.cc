#include "server/namespace/unreadable_files.h"

#include "server/chunks/slices.h"
#include "server/namespace/confinement.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr size_t kSlicesInCheck = 1 << 17;

}  // namespace

absl::StatusOr<bool> HasUnreadableStripe(const Reader& reader, const NodeSet& up) {
  const ChunkIndex index(reader, Scope{}, up);
  bool found = false;
  RETURN_IF_ERROR(ForEachStripe(reader, StripeId{}, [&](const pb::StripeRecord& record) {
    found = record.live_bytes() > 0 && !index.IsSound(record);
    return !found;
  }));
  return found;
}

absl::Status FindUnreadableFiles(const Reader& reader, Scope scope, const NodeSet& up,
                                 const pb::FindUnreadableRequest& request,
                                 pb::FindUnreadableResponse& response) {
  Confinement confinement(reader, scope);
  ChunkIndex index(reader, scope, up);
  size_t slices = 0;
  uint64_t offset = request.offset();
  for (const uint64_t id : request.inodes()) {
    RETURN_IF_ERROR(confinement.Check(InodeId{id}));
    ASSIGN_OR_RETURN(const auto inode, reader.Find<pb::InodeRecord>(keys::Inode(InodeId{id})));
    absl::StatusOr<bool> readable = inode.has_value();
    bool stopped = false;
    const auto check = [&](const FileSlice& slice) {
      stopped = ++slices > kSlicesInCheck;
      if (stopped) response.set_offset(slice.offset);
      if (stopped) return false;
      const absl::StatusOr<ChunkIndex::Match> chunk = index.Describe(slice.chunk);
      readable = chunk.ok() ? absl::StatusOr<bool>(chunk->readable) : chunk.status();
      return readable.value_or(false);
    };
    if (inode) {
      RETURN_IF_ERROR(VisitSlices(reader, *inode, offset, inode->attributes().size(), check));
    }
    RETURN_IF_ERROR(readable.status());
    if (stopped) break;
    offset = 0;
    if (!*readable) response.add_inodes(id);
    response.set_checked(response.checked() + 1);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
