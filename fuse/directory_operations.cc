#include <climits>

#include "client/tree/directory_stream.h"
#include "common/base/units.h"
#include "fuse/handle.h"
#include "fuse/operations.h"
#include "fuse/request.h"

namespace evenfs::fuse {
namespace {

constexpr uint64_t kBlockBytes = 4096;
// The volume has no fixed number of inodes, but programs expect statfs to report some as free.
constexpr uint64_t kFreeInodes = uint64_t{1} << 32;

absl::Status OnOpenDirectory(const Request& request, InodeId id, fuse_file_info* info) {
  auto stream = std::make_unique<client::DirectoryStream>(id, request.client().positions());
  if (id == request.client().root() && request.context().reconnections.End(request.caller().pid))
    stream->ShowSnapshotDirectory();
  GiveHandle(*info, std::move(stream));
  if (fuse_reply_open(request.get(), info) != 0) DropHandle<client::DirectoryStream>(*info);
  return absl::OkStatus();
}

absl::Status OnReleaseDirectory(const Request& request, InodeId /*id*/, fuse_file_info* info) {
  DropHandle<client::DirectoryStream>(*info);
  return request.ReplyDone();
}

// The kernel sends one of these at a time for each handle.
absl::Status OnReadDirectory(const Request& request, InodeId id, size_t size, off_t position,
                             fuse_file_info* info) {
  std::string buffer(size, '\0');
  size_t used = 0;
  std::vector<Inode> listed;
  const auto add = [&](const std::string& name, const Inode& inode, uint64_t next) {
    const fuse_entry_param entry = request.MakeEntry(id, inode);
    const size_t needed = fuse_add_direntry_plus(request.get(), buffer.data() + used, size - used,
                                                 name.c_str(), &entry, static_cast<off_t>(next));
    if (needed > size - used) return false;
    used += needed;
    // The kernel counts a lookup for every entry but these two.
    if (name != "." && name != "..") listed.push_back(inode);
    return true;
  };
  bool refused = false;
  RETURN_IF_ERROR(request.client().View(request.deadline(), [&](const TreeView& view) {
    // If some entries were listed before a failure, reply with those. The next request starts at
    // the entry that failed, and reports the error if it persists.
    absl::Status status = HandleOf<client::DirectoryStream>(*info).Read(view, position, add);
    if (!status.ok() && used == 0) return status;
    request.client().siblings().NoteListed(id, listed);
    for (const Inode& inode : listed) request.client().editor().lookups().Add(inode.id);
    refused = fuse_reply_buf(request.get(), buffer.data(), used) != 0;
    return absl::OkStatus();
  }));
  if (!refused) return absl::OkStatus();
  for (const Inode& inode : listed) request.Forget(inode.id, 1);
  return absl::OkStatus();
}

absl::Status OnSyncDirectory(const Request& request, InodeId /*id*/, int /*data_only*/,
                             fuse_file_info* /*info*/) {
  RETURN_IF_ERROR(request.client().Sync(request.deadline()));
  return request.ReplyDone();
}

// Makes statfs report the enclosing quota with the least left as if it were the size of the disk.
// Bytes and files are considered separately.
void ShowQuotas(std::span<const pb::QuotaRoot> quota_roots, struct statvfs& statistics) {
  uint64_t min_bytes = UINT64_MAX;
  uint64_t min_files = UINT64_MAX;
  for (const pb::QuotaRoot& quota_root : quota_roots) {
    const uint64_t bytes_left = SaturatingMinus(quota_root.max_bytes(), quota_root.bytes());
    if (quota_root.has_max_bytes() && bytes_left < min_bytes) {
      min_bytes = bytes_left;
      statistics.f_blocks = quota_root.max_bytes() / kBlockBytes;
      statistics.f_bfree = bytes_left / kBlockBytes;
      statistics.f_bavail = std::min(statistics.f_bavail, statistics.f_bfree);
    }
    const uint64_t files_left = SaturatingMinus(quota_root.max_files(), quota_root.files());
    if (quota_root.has_max_files() && files_left < min_files) {
      statistics.f_ffree = statistics.f_favail = min_files = files_left;
      statistics.f_files = quota_root.max_files();
    }
  }
}

absl::Status OnStatistics(const Request& request, InodeId id) {
  const pb::Space space = request.client().MeasureSpace();
  struct statvfs statistics{};
  statistics.f_bsize = statistics.f_frsize = kBlockBytes;
  statistics.f_bfree = statistics.f_bavail = space.available_bytes() / kBlockBytes;
  statistics.f_blocks = statistics.f_bfree + DivideRoundingUp(space.used_bytes(), kBlockBytes);
  statistics.f_ffree = statistics.f_favail = kFreeInodes;
  statistics.f_files = kFreeInodes + space.inodes();
  statistics.f_namemax = NAME_MAX;
  ShowQuotas(request.client().FindQuotas(id), statistics);
  fuse_reply_statfs(request.get(), &statistics);
  return absl::OkStatus();
}

}  // namespace

void AddDirectoryOperations(fuse_lowlevel_ops& operations) {
  operations.opendir = Serve<OnOpenDirectory>;
  operations.releasedir = Serve<OnReleaseDirectory>;
  operations.readdirplus = Serve<OnReadDirectory>;
  operations.fsyncdir = Serve<OnSyncDirectory>;
  operations.statfs = Serve<OnStatistics>;
}

}  // namespace evenfs::fuse
