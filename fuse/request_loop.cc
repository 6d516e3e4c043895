#include "fuse/request_loop.h"

#include <fcntl.h>
#include <poll.h>

#include "common/base/clock.h"
#include "common/base/deadline.h"
#include "common/base/status.h"

namespace evenfs::fuse {
namespace {

// This exceeds the kernel's limit on background requests, so that a thread is left to receive an
// interrupt when all of those are blocked.
constexpr size_t kMaxWorkerThreads = 64;
// How long a worker polls before it sleeps. A program that copies small files sends its next
// request within this time.
constexpr absl::Duration kSpin = absl::Microseconds(30);
// How often the supervisor checks the workers, which bounds the wait behind a slow request.
constexpr absl::Duration kWatchInterval = absl::Milliseconds(1);

}  // namespace

RequestLoop::RequestLoop(fuse_session* session)
    : session_(session),
      spin_(std::thread::hardware_concurrency() > 1 ? kSpin : absl::ZeroDuration()),
      workers_("fuse", kMaxWorkerThreads) {}

absl::Status RequestLoop::Run(absl::FunctionRef<bool()> may_end) {
  const int device = fuse_session_fd(session_);
  if (fcntl(device, F_SETFL, fcntl(device, F_GETFL) | O_NONBLOCK) != 0)
    return SystemError(errno, "cannot poll /dev/fuse");
  while (fuse_session_exited(session_) == 0) {
    const uint64_t before = received_;
    supervisor_wakeup_.Pause(kWatchInterval);
    const bool quiet = received_ == before;
    if (!listening_ && active_workers_ < kMaxWorkerThreads) {
      if (quiet || AwaitRequest(absl::ZeroDuration())) StartWorker();
    } else if (quiet) {
      supervisor_idle_ = true;
      if (received_ == before) supervisor_wakeup_.Pause(Deadline::kPollInterval);
      supervisor_idle_ = false;
    }
    if (may_end()) fuse_session_exit(session_);
  }
  return error_number_ == 0 ? absl::OkStatus()
                            : SystemError(error_number_, "cannot hear from the kernel");
}

void RequestLoop::StartWorker() {
  ++active_workers_;
  workers_.Submit([this] {
    ServeWhileNeeded();
    --active_workers_;
  });
}

void RequestLoop::ServeWhileNeeded() {
  fuse_buf buffer{};
  while (!listening_.exchange(true)) {
    const bool received = Receive(buffer);
    listening_ = false;
    ++received_;
    if (supervisor_idle_) supervisor_wakeup_.Signal();
    if (!received) break;
    fuse_session_process_buf(session_, &buffer);
  }
  free(buffer.mem);  // NOLINT(*-no-malloc): libfuse allocated it.
}

bool RequestLoop::Receive(fuse_buf& buffer) {
  const absl::Time spin_end = MonotonicNow() + spin_;
  while (fuse_session_exited(session_) == 0) {
    const int result = fuse_session_receive_buf(session_, &buffer);
    if (result > 0) return true;
    if (result != -EAGAIN && result != -EINTR) {
      if (result < 0) error_number_ = -result;
      fuse_session_exit(session_);
    } else if (MonotonicNow() >= spin_end) {
      AwaitRequest(Deadline::kPollInterval);
    }
  }
  return false;
}

bool RequestLoop::AwaitRequest(absl::Duration timeout) const {
  pollfd device{.fd = fuse_session_fd(session_), .events = POLLIN};
  return poll(&device, 1, static_cast<int>(absl::ToInt64Milliseconds(timeout))) > 0;
}

}  // namespace evenfs::fuse
