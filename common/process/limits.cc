#include "common/process/limits.h"

#include <sys/eventfd.h>
#include <sys/resource.h>

#include <array>

#include "common/base/descriptor.h"
#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs {
namespace {

struct Need {
  int resource;
  uint64_t minimum;
  const char* what;
  const char* ulimit_option;
  const char* systemd_setting;
};

// The stacks of a hundred threads alone take most of a gibibyte of address space.
constexpr auto kNeeds = std::to_array<Need>({
    {RLIMIT_NOFILE, 512, "open files", "-n", "LimitNOFILE"},
    {RLIMIT_NPROC, 256, "threads", "-u", "LimitNPROC"},
    {RLIMIT_AS, 2 * kGiB, "bytes of address space", "-v", "LimitAS"},
    {RLIMIT_DATA, 2 * kGiB, "bytes of data", "-d", "LimitDATA"},
});

}  // namespace

absl::Status RaiseLimits() {
  for (const Need& need : kNeeds) {
    rlimit limit{};
    if (getrlimit(need.resource, &limit) != 0) return SystemError(errno, "cannot read a limit");
    const bool applies = need.resource != RLIMIT_NPROC || getuid() != 0;
    if (applies && limit.rlim_max < need.minimum) {
      return Error(Code::kFailedPrecondition,
                   "this process may have {} {}, and needs {} or more; raise the hard limit with "
                   "'ulimit -H {}', or with {}= in its systemd unit",
                   limit.rlim_max, need.what, need.minimum, need.ulimit_option,
                   need.systemd_setting);
    }
    if (std::exchange(limit.rlim_cur, limit.rlim_max) != limit.rlim_max &&
        setrlimit(need.resource, &limit) != 0) {
      LogIfError(SystemError(errno, need.what), "cannot raise a limit");
    }
  }
  return absl::OkStatus();
}

uint64_t DescriptorLimit() {
  rlimit limit{};
  CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);
  return limit.rlim_cur;
}

absl::Status CheckDescriptors() {
  std::array<Descriptor, 4> trials;
  for (Descriptor& trial : trials) {
    const int fd = eventfd(0, EFD_CLOEXEC);
    if (fd < 0) return SystemError(errno, "it cannot open a file or a connection");
    trial = Descriptor(fd);
  }
  return absl::OkStatus();
}

}  // namespace evenfs
