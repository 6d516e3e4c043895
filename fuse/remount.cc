#include "fuse/remount.h"

#include <sys/mount.h>

#include <algorithm>
#include <array>

#include "common/base/status.h"

namespace evenfs::fuse {
namespace {

struct KernelFlag {
  std::string_view sets;
  std::string_view clears;
  uint64_t bit;
};

constexpr auto kKernelFlags = std::to_array<KernelFlag>({{"ro", "rw", MS_RDONLY},
                                                         {"nosuid", "suid", MS_NOSUID},
                                                         {"nodev", "dev", MS_NODEV},
                                                         {"noexec", "exec", MS_NOEXEC},
                                                         {"sync", "async", MS_SYNCHRONOUS}});

uint64_t ApplyFlags(const std::vector<std::string>& options, uint64_t bits) {
  for (const std::string& option : options) {
    for (const KernelFlag& flag : kKernelFlags) {
      if (option == flag.sets) bits |= flag.bit;
      if (option == flag.clears) bits &= ~flag.bit;
    }
  }
  return bits;
}

}  // namespace

absl::Status Remount(const MountEntry& mount, const MountControl& control,
                     const client::MountOptions& options) {
  ASSIGN_OR_RETURN(const pb::MountReport report, control.Report());
  for (const std::string& option : options.fixed) {
    if (std::ranges::count(report.fixed_options(), option) > 0 ||
        std::ranges::count(mount.options, option) > 0)
      continue;
    return Error(Code::kFailedPrecondition,
                 "a remount cannot apply -o {}; unmount {}, and mount it again", option,
                 mount.mount_point.string());
  }
  if (options.async && std::ranges::count(mount.options, "sync") > 0)
    return absl::FailedPreconditionError("a remount cannot undo -o sync; unmount, and mount again");
  // The flags of the mount and those of the file system disagree.
  if (std::ranges::count(mount.options, "ro") == 1)
    return absl::FailedPreconditionError("that is a bind mount; change it with '-o remount,bind'");
  const uint64_t bits = ApplyFlags(options.for_kernel, ApplyFlags(mount.options, MS_NOATIME));
  const bool read_only = (bits & MS_RDONLY) != 0;
  if (!read_only && report.read_only_token())
    return absl::PermissionDeniedError("the mount's token is read-only; mount again with another");
  if (::mount(nullptr, mount.mount_point.c_str(), nullptr, MS_REMOUNT | bits, nullptr) != 0)
    return SystemError(errno, "cannot remount " + mount.mount_point.string());
  return read_only ? Annotate(control.Sync(), "the mount is read-only now") : absl::OkStatus();
}

}  // namespace evenfs::fuse
