#include "fuse/request.h"

#include <spdlog/spdlog.h>

#include <csignal>
#include <fstream>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"

namespace evenfs::fuse {
namespace {

constexpr uint64_t kSectorBytes = 512;
constexpr uint64_t kDirectoryBytes = 4096;

constexpr uint64_t Bit(int signal) { return uint64_t{1} << (signal - 1); }

// The kernel interrupts a request for any signal. Programs do not expect EINTR from a file because
// a child has exited or a timer has run out, so only these count. A fatal one shows as SIGKILL.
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
  status.st_nlink = inode.is_directory() ? 2 + inode.subdirectories : inode.names;
  status.st_uid = inode.uid;
  status.st_gid = inode.gid;
  status.st_rdev = inode.device;
  const uint64_t size = inode.is_directory() ? kDirectoryBytes : inode.size;
  status.st_size = static_cast<off_t>(size + inode.link_target.size());
  const uint64_t data_bytes = inode.is_regular() ? std::min(inode.data_bytes, size) : size;
  status.st_blocks = static_cast<blkcnt_t>(DivideRoundingUp(data_bytes, kSectorBytes));
  status.st_blksize = kMiB;  // Programs such as cp size their buffers by it.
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

absl::Status Request::DropPages(InodeId file, off_t offset, size_t length) const {
  ++context_.dropping_pages;
  const absl::Cleanup done = [this] { --context_.dropping_pages; };
  if (context_.leaving) return absl::CancelledError("the mount is stopping");
  const int result = fuse_lowlevel_notify_inval_inode(context_.session, Raw(file), offset,
                                                      static_cast<off_t>(length));
  return result == 0 ? absl::OkStatus() : SystemError(-result, "cannot drop cached pages");
}

fuse_entry_param Request::MakeEntry(InodeId directory, const std::optional<Inode>& inode) const {
  fuse_entry_param entry{};
  entry.entry_timeout = absl::ToDoubleSeconds(client().leases().LendToKernel(directory));
  // A snapshot of that name may be taken at any time.
  if (!inode && directory == kShelfInode) entry.entry_timeout = 0;
  if (inode) {
    entry.attr_timeout = absl::ToDoubleSeconds(client().leases().LendToKernel(inode->id));
    entry.ino = Raw(inode->id);
    entry.attr = ToStat(*inode);
  }
  return entry;
}

void Request::Fail(const absl::Status& status, InodeId inode) const {
  if (!IsRefusal(status) && !absl::IsCancelled(status)) {
    spdlog::error("an operation on inode {} failed: {}", Raw(inode), Message(status));
  }
  // Programs repeat a call after EINTR, which is no use when the mount is going away.
  const bool leaving = absl::IsCancelled(status) && context_.leaving;
  fuse_reply_err(request_, leaving ? ENOTCONN : ToErrno(status));
}

absl::Status Request::ReplyDone() const {
  fuse_reply_err(request_, 0);
  return absl::OkStatus();
}

absl::Status Request::ReplyEntry(InodeId directory, const std::optional<Inode>& inode) const {
  const fuse_entry_param entry = MakeEntry(directory, inode);
  fuse_reply_entry(request_, &entry);
  return absl::OkStatus();
}

absl::Status Request::ReplyAttributes(const Inode& inode) const {
  const struct stat status = ToStat(inode);
  fuse_reply_attr(request_, &status,
                  absl::ToDoubleSeconds(client().leases().LendToKernel(inode.id)));
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
