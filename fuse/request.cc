#include "fuse/request.h"

#include <spdlog/spdlog.h>

#include <climits>
#include <csignal>
#include <fstream>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"

namespace evenfs::fuse {
namespace {

constexpr uint64_t kSectorBytes = 512;
constexpr uint64_t kDirectoryBytes = 4096;
constexpr uint64_t kSmallFileBytes = 64 * kKiB;

constexpr uint64_t Bit(int signal) { return uint64_t{1} << (signal - 1); }

// Whether the thread has a terminating signal pending. The kernel interrupts a request for any
// signal, but programs do not expect EINTR from file I/O when a child exits or a timer fires. So
// only the signals below cancel a request. Any fatal signal appears as a pending SIGKILL.
bool IsBeingStopped(pid_t thread) {
  constexpr uint64_t kStopping =
      Bit(SIGKILL) | Bit(SIGINT) | Bit(SIGTERM) | Bit(SIGHUP) | Bit(SIGQUIT);
  std::ifstream status(fmt::format("/proc/{}/status", thread));
  if (!status) return true;
  for (std::string line; std::getline(status, line);) {
    if (!line.starts_with("SigPnd:") && !line.starts_with("ShdPnd:")) continue;
    if ((std::stoull(line.substr(line.find(':') + 1), nullptr, 16) & kStopping) != 0) return true;
  }
  return false;
}

struct stat ToStat(const Inode& inode) {
  struct stat status{};
  status.st_ino = Raw(inode.id);
  status.st_mode = inode.mode;
  status.st_nlink =
      inode.is_directory() && inode.link_count > 0 ? 2 + inode.subdirectories : inode.link_count;
  status.st_uid = inode.uid;
  status.st_gid = inode.gid;
  status.st_rdev = inode.device;
  const uint64_t size = inode.is_directory() ? kDirectoryBytes : inode.size;
  status.st_size = static_cast<off_t>(size + inode.link_target.size());
  const uint64_t data_bytes = inode.is_regular() ? std::min(inode.data_bytes, size) : size;
  status.st_blocks = static_cast<blkcnt_t>(DivideRoundingUp(data_bytes, kSectorBytes));
  // Programs such as cp size their buffers by this, and would map a large one for each small file.
  // An empty file is about to be written.
  const bool is_small = inode.is_regular() && inode.size > 0 && inode.size <= kSmallFileBytes;
  status.st_blksize = is_small ? kSmallFileBytes : kMiB;
  status.st_atim = inode.atime;
  status.st_mtim = inode.mtime;
  status.st_ctim = inode.ctime;
  return status;
}

}  // namespace

Request::Request(fuse_req_t request)
    : request_(request),
      context_(*static_cast<Context*>(fuse_req_userdata(request))),
      deadline_(client().MakeDeadline([this] { return IsCancelled(); })) {}

bool Request::IsCancelled() const {
  return context_.leaving || (fuse_req_interrupted(request_) != 0 && IsBeingStopped(caller().pid));
}

bool Request::IsInGroup(gid_t group) const {
  if (caller().gid == group) return true;
  std::vector<gid_t> groups(NGROUPS_MAX);
  groups.resize(std::max(0, fuse_req_getgroups(request_, NGROUPS_MAX, groups.data())));
  return std::ranges::count(groups, group) > 0;
}

absl::Status Request::Edit(client::Editor::Decide decide) const {
  bool changes_entries = false;
  bool grows = false;
  RETURN_IF_ERROR(client().editor().Run(deadline_, [&](client::Edit& edit) {
    RETURN_IF_ERROR(decide(edit));
    changes_entries = edit.changes_entries();
    grows = context_.options.sync_entries && edit.grows();
    return absl::OkStatus();
  }));
  const absl::Status committed = CommitIfSynchronous(changes_entries);
  // A deletion must succeed on a full volume, or the kernel would not let the file go.
  return absl::IsResourceExhausted(committed) && !grows ? absl::OkStatus() : committed;
}

absl::Status Request::CommitIfSynchronous(bool changes_entries) const {
  const bool synchronous =
      changes_entries ? context_.options.sync_entries : context_.options.sync_all;
  return synchronous ? client().backlog().Flush(deadline_) : absl::OkStatus();
}

absl::Status Request::DropPages(InodeId file, off_t offset, size_t length) const {
  ++context_.dropping_pages;
  const absl::Cleanup done = [this] { --context_.dropping_pages; };
  if (context_.leaving) return absl::CancelledError("the mount is stopping");
  const int result = fuse_lowlevel_notify_inval_inode(context_.session, Raw(file), offset,
                                                      static_cast<off_t>(length));
  return result == 0 ? absl::OkStatus() : SystemError(-result, "cannot drop cached pages");
}

void Request::Forget(InodeId id, uint64_t count) const {
  // The request may have been answered already, so this deadline must not look at it.
  const Deadline deadline = client().MakeDeadline([this] { return context_.leaving.load(); });
  LogIfError(client().editor().Forget(id, count, deadline), "cannot delete a removed file yet");
}

fuse_entry_param Request::MakeEntry(InodeId directory, const std::optional<Inode>& inode) const {
  fuse_entry_param entry{};
  entry.entry_timeout = absl::ToDoubleSeconds(client().leases().KernelCacheTimeout(directory));
  // Absence from the snapshot directory is never cached, because a snapshot with that name may be
  // taken at any time.
  if (!inode && ListsSnapshots(directory)) entry.entry_timeout = 0;
  if (inode && context_.guards.MustCheckEachLookup(directory, inode->id)) entry.entry_timeout = 0;
  if (inode) {
    entry.attr_timeout = absl::ToDoubleSeconds(client().leases().KernelCacheTimeout(inode->id));
    const bool is_root = inode->id == client().root();
    entry.ino = is_root ? FUSE_ROOT_ID : Raw(inode->id);
    entry.generation = is_root ? 0 : context_.generation;
    entry.attr = ToStat(*inode);
  }
  return entry;
}

void Request::Fail(const absl::Status& status, InodeId inode) const {
  if (!IsErrnoError(status) && !absl::IsCancelled(status)) {
    spdlog::error("an operation on inode {} failed: {}", Raw(inode), Message(status));
  }
  // Programs retry after EINTR, which is pointless when the mount is stopping.
  const bool leaving = absl::IsCancelled(status) && context_.leaving;
  fuse_reply_err(request_, leaving ? ENOTCONN : ToErrno(status));
}

absl::Status Request::ReplyDone() const {
  fuse_reply_err(request_, 0);
  return absl::OkStatus();
}

absl::Status Request::ReplyEntry(InodeId directory, const std::optional<Inode>& inode) const {
  const fuse_entry_param entry = MakeEntry(directory, inode);
  if (inode) client().editor().lookups().Add(inode->id);
  // The reply fails if the program was interrupted, and then the kernel has not counted the lookup.
  // The caller may hold leases, so an orphan is left for the next sync to delete.
  if (fuse_reply_entry(request_, &entry) != 0 && inode)
    client().editor().lookups().Forget(inode->id, 1);
  return absl::OkStatus();
}

absl::Status Request::ReplyAttributes(const Inode& inode) const {
  const struct stat status = ToStat(inode);
  fuse_reply_attr(request_, &status,
                  absl::ToDoubleSeconds(client().leases().KernelCacheTimeout(inode.id)));
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
