#include <climits>

#include "common/base/units.h"
#include "fuse/control.h"
#include "fuse/handle.h"
#include "fuse/operations.h"
#include "fuse/request.h"
#include "fuse/tree/directory_stream.h"

namespace evenfs::fuse {
namespace {

constexpr uint64_t kBlockBytes = 4096;
// Inodes are not set aside beforehand, but programs want a number.
constexpr uint64_t kFreeInodes = uint64_t{1} << 32;
constexpr size_t kLongestProblem = 4096;

absl::Status OnOpenDirectory(const Request& request, InodeId id, fuse_file_info* info) {
  GiveHandle(*info, std::make_unique<DirectoryStream>(id));
  if (fuse_reply_open(request.get(), info) != 0) DropHandle<DirectoryStream>(*info);
  return absl::OkStatus();
}

absl::Status OnReleaseDirectory(const Request& request, InodeId /*id*/, fuse_file_info* info) {
  DropHandle<DirectoryStream>(*info);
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
    listed.push_back(inode);
    return true;
  };
  return request.client().View(request.deadline(), [&](const TreeView& view) {
    // After some entries, whatever failed is left for the next request to meet.
    absl::Status status = HandleOf<DirectoryStream>(*info).Read(view, position, add);
    if (!status.ok() && used == 0) return status;
    request.client().siblings().NoteListed(id, listed);
    fuse_reply_buf(request.get(), buffer.data(), used);
    return absl::OkStatus();
  });
}

absl::Status OnSyncDirectory(const Request& request, InodeId /*id*/, int /*data_only*/,
                             fuse_file_info* /*info*/) {
  RETURN_IF_ERROR(request.client().backlog().Flush(request.deadline()));
  return request.ReplyDone();
}

// Of the quotas around a directory, the one with least left is shown as if it were the disk.
void ShowQuotas(std::span<const pb::Realm> realms, struct statvfs& statistics) {
  uint64_t least_bytes = UINT64_MAX;
  uint64_t least_files = UINT64_MAX;
  for (const pb::Realm& realm : realms) {
    const uint64_t bytes_left = SaturatingMinus(realm.most_bytes(), realm.bytes());
    if (realm.has_most_bytes() && bytes_left < least_bytes) {
      least_bytes = bytes_left;
      statistics.f_blocks = realm.most_bytes() / kBlockBytes;
      statistics.f_bfree = bytes_left / kBlockBytes;
      statistics.f_bavail = std::min(statistics.f_bavail, statistics.f_bfree);
    }
    const uint64_t files_left = SaturatingMinus(realm.most_files(), realm.files());
    if (realm.has_most_files() && files_left < least_files) {
      statistics.f_ffree = statistics.f_favail = least_files = files_left;
      statistics.f_files = realm.most_files();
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

absl::Status OnControl(const Request& request, InodeId id, unsigned command, void* /*argument*/,
                       fuse_file_info* /*info*/, unsigned /*flags*/, const void* /*input*/,
                       size_t /*input_size*/, size_t /*output_size*/) {
  if (id != request.client().root() ||
      (command != kReportCommand && command != kAwaitCopyCommand)) {
    return Refusal(ENOTTY);
  }
  const absl::Status problem = command == kReportCommand
                                   ? request.client().backlog().problem()
                                   : request.client().AwaitCopy(request.deadline());
  pb::MountReport report;
  report.set_directory(request.context().locked_directory);
  report.set_state_directory(request.client().state_directory());
  report.set_uncommitted_bytes(request.client().backlog().bytes());
  report.set_problem(Message(problem).substr(0, kLongestProblem));
  const std::string encoded = report.SerializeAsString();
  fuse_reply_ioctl(request.get(), static_cast<int>(encoded.size()), encoded.data(), encoded.size());
  return absl::OkStatus();
}

}  // namespace

void AddDirectoryOperations(fuse_lowlevel_ops& operations) {
  operations.opendir = Serve<OnOpenDirectory>;
  operations.releasedir = Serve<OnReleaseDirectory>;
  operations.readdirplus = Serve<OnReadDirectory>;
  operations.fsyncdir = Serve<OnSyncDirectory>;
  operations.statfs = Serve<OnStatistics>;
  operations.ioctl = Serve<OnControl>;
}

}  // namespace evenfs::fuse
