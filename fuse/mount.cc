#include "fuse/mount.h"

#include <fcntl.h>
#include <poll.h>
#include <spdlog/spdlog.h>
#include <sys/sysmacros.h>

#include <fstream>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "common/io/crc32c.h"
#include "common/process/signals.h"
#include "fuse/liveness.h"
#include "fuse/mount_table.h"
#include "fuse/operations.h"
#include "fuse/request.h"
#include "fuse/request_loop.h"

namespace evenfs::fuse {
namespace {

constexpr unsigned kMaxKernelBackgroundRequests = 32;
constexpr unsigned kReadAheadKiB = 2048;
// From this minor version of the FUSE protocol on, the kernel invalidates the cached pages that a
// direct write overlaps.
constexpr unsigned kCoherentDirectWrites = 39;

void Negotiate(void* context, fuse_conn_info* connection) {
  // Without ATOMIC_O_TRUNC, the kernel truncates by a request of its own, and clears setuid bits.
  // Without ASYNC_DIO, the pieces of one large append arrive in order.
  connection->want &= ~(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_ASYNC_DIO | FUSE_CAP_AUTO_INVAL_DATA |
                        FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_HANDLE_KILLPRIV);
  connection->want |= connection->capable & (FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_POSIX_ACL |
                                             FUSE_CAP_DONT_MASK | FUSE_CAP_EXPORT_SUPPORT);
  connection->max_background = connection->congestion_threshold = kMaxKernelBackgroundRequests;
  connection->time_gran = 1;
  static_cast<Context*>(context)->direct_writes = connection->proto_minor >= kCoherentDirectWrites;
}

void LogForLibfuse(fuse_log_level /*level*/, const char* format, va_list arguments) {
  std::array<char, 1024> line{};
  if (vsnprintf(line.data(), line.size(), format, arguments) < 0) return;
  spdlog::warn("{}", std::string(absl::StripAsciiWhitespace(line.data())));
}

// Clears up to `limit` dead mounts that lie on top of each other.
absl::Status ClearOldMounts(const Path& mount_point, int limit) {
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mounted, FindMount(mount_point));
  if (!mounted) return absl::OkStatus();
  ASSIGN_OR_RETURN(const bool stale, IsStale(*mounted, Deadline(absl::Minutes(1), IsStopPending)));
  if (!stale) {
    return Error(Code::kFailedPrecondition,
                 "{} is mounted already; use it as it is, or 'evenfs umount' it first",
                 mount_point.string());
  }
  if (limit == 0)
    return Error(Code::kFailedPrecondition, "cannot clear the dead mounts at {}",
                 mount_point.string());
  spdlog::info("clearing a mount at {} whose process has died", mount_point.string());
  RETURN_IF_ERROR(ClearStaleMount(*mounted));
  return ClearOldMounts(mount_point, limit - 1);
}

absl::Status CheckMountPoint(const Path& mount_point) {
  std::error_code error;
  const std::filesystem::file_status status = std::filesystem::status(mount_point, error);
  if (error == std::errc::no_such_file_or_directory) {
    return Error(Code::kNotFound, "the mount point {} does not exist; make it with 'mkdir -p'",
                 mount_point.string());
  }
  if (error) return SystemError(error.value(), "cannot mount at " + mount_point.string());
  if (!is_directory(status)) {
    return Error(Code::kFailedPrecondition, "the mount point {} is not a directory; choose one",
                 mount_point.string());
  }
  if (!is_empty(mount_point, error) && !error) {
    spdlog::warn(
        "{} is not empty: the mount hides what is in it, and none of that is in the volume",
        mount_point.string());
  }
  return absl::OkStatus();
}

absl::Status CheckDevice() {
  absl::Status status = Descriptor::Open("/dev/fuse", O_RDWR).status();
  if (status.ok()) return status;
  return Error(status.code(),
               "{}; install the package fuse3 and run 'modprobe fuse', or start the container with "
               "'--device /dev/fuse --cap-add SYS_ADMIN'",
               Message(status));
}

std::string KernelOptions(const std::string& servers, const client::MountOptions& options) {
  std::string text = "-odefault_permissions,noatime,subtype=evenfs,fsname=" +
                     absl::StrReplaceAll(servers, {{"\\", "\\\\"}, {",", "\\,"}});
  for (const std::string& option : options.for_kernel) text += "," + option;
  return text;
}

// Serves requests until the mount ends, and returns once no operation is running. After a stop
// signal it keeps serving until every DropPages has returned, because those may depend on other
// requests being answered.
absl::Status Listen(Context& context, const std::function<absl::Status()>& ready) {
  RequestLoop loop(context.session);
  RETURN_IF_ERROR(ready());
  absl::Status status = loop.Run([&] {
    if (!context.leaving && IsStopPending()) {
      AwaitStopSignal();
      context.leaving = true;
    }
    return context.leaving && context.dropping_pages == 0;
  });
  context.leaving = true;
  return status;
}

}  // namespace

Mount::Mount() : context_(std::make_unique<Context>()) {}

Mount::~Mount() { Detach(); }

absl::Status Mount::Prepare(const Path& mount_point) {
  RETURN_IF_ERROR(CheckDevice());
  RETURN_IF_ERROR(ClearOldMounts(mount_point, /*limit=*/8));
  return CheckMountPoint(mount_point);
}

absl::StatusOr<std::unique_ptr<Mount>> Mount::Attach(const Path& mount_point,
                                                     const std::string& servers,
                                                     const client::MountOptions& options) {
  fuse_set_log_func(LogForLibfuse);
  fuse_lowlevel_ops operations{.init = Negotiate};
  AddNameOperations(operations);
  AddFileOperations(operations);
  AddRangeOperations(operations);
  AddXattrOperations(operations);
  AddDirectoryOperations(operations);
  AddControlOperations(operations);
  std::array<std::string, 2> words = {"evenfs", KernelOptions(servers, options)};
  std::array<char*, 2> argv = {words[0].data(), words[1].data()};
  fuse_args arguments = {static_cast<int>(argv.size()), argv.data(), 0};

  std::unique_ptr<Mount> mount(new Mount());
  mount->context_->options = options;
  mount->context_->guards.Configure(options);
  fuse_session*& session = mount->context_->session;
  session = fuse_session_new(&arguments, &operations, sizeof operations, mount->context_.get());
  fuse_opt_free_args(&arguments);
  if (session == nullptr || fuse_session_mount(session, mount_point.c_str()) != 0) {
    return Error(Code::kPermissionDenied,
                 "the kernel refuses to mount at {}; run as root, or own the mount point and have "
                 "the package fuse3 installed",
                 mount_point.string());
  }
  ASSIGN_OR_RETURN(const std::optional<MountEntry> entry, FindMount(mount_point));
  if (!entry) return absl::AbortedError("the mount was removed before it began");
  mount->entry_ = *entry;
  LogIfError(AnnounceProcess(fuse_session_fd(session), *entry),
             "if this process is killed, its mount may need 'umount --force'");
  return mount;
}

// Answers the kernel's INIT request, and then raises the kernel's read-ahead, which cannot be done
// earlier.
absl::Status Mount::Handshake() {
  fuse_buf buffer{};
  const int received = fuse_session_receive_buf(context_->session, &buffer);
  if (received > 0) fuse_session_process_buf(context_->session, &buffer);
  free(buffer.mem);  // NOLINT(*-no-malloc): libfuse allocated it.
  if (received <= 0 || fuse_session_exited(context_->session) != 0) {
    return absl::AbortedError("the kernel ended the mount before it began");
  }
  std::ofstream setting(fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", major(entry_.device),
                                    minor(entry_.device)));
  if (!(setting << kReadAheadKiB << std::flush)) {
    spdlog::debug("the kernel's read-ahead stays at its default, which only root can raise");
  }
  return absl::OkStatus();
}

absl::Status Mount::Serve(client::Client& client, const Path& locked_directory,
                          const std::function<absl::Status()>& ready) {
  context_->client = &client;
  context_->generation = Crc32c(client.volume().id());
  context_->locked_directory = locked_directory;
  RETURN_IF_ERROR(Handshake());
  absl::Status status = Listen(*context_, ready);
  Detach();
  UnblockStopSignals();  // A second signal can now end the wait for the last commit.
  return status;
}

void Mount::Detach() {
  fuse_session* session = std::exchange(context_->session, nullptr);
  if (session == nullptr) return;
  // libfuse would unmount by path, where another mount may be by now.
  absl::StatusOr<std::optional<PinnedMount>> own = std::nullopt;
  if (entry_.device != 0) own = PinnedMount::Open(entry_);
  // Once the kernel has ended the connection, the device number may belong to a successor.
  pollfd connection{.fd = fuse_session_fd(session)};
  const bool connected = poll(&connection, 1, 0) == 0;
  fuse_session_destroy(session);
  LogIfError(own.status(), "cannot unmount");
  if (const std::optional<PinnedMount> pinned = std::move(own).value_or(std::nullopt);
      pinned && connected)
    LogIfError(pinned->AbortAndDetach(), "cannot unmount");
}

}  // namespace evenfs::fuse
