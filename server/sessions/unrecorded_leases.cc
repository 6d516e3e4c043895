#include "server/sessions/unrecorded_leases.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <sstream>

#include "common/base/descriptor.h"
#include "common/base/units.h"

namespace evenfs::server {
namespace {

std::string SharedMemoryName(const std::string& volume) { return "/evenfs-" + volume + ".leases"; }

}  // namespace

absl::StatusOr<std::set<std::string>> LoadUnrecordedLeases(const std::string& volume) {
  std::set<std::string> mounts;
  const std::string name = SharedMemoryName(volume);
  const Descriptor file(shm_open(name.c_str(), O_RDONLY | O_NONBLOCK, 0));
  if (file.get() < 0 && errno == ENOENT) return mounts;
  struct stat about{};
  if (file.get() < 0 || fstat(file.get(), &about) != 0) return SystemError(errno, name);
  if (about.st_uid != geteuid()) return absl::PermissionDeniedError(name + " is another user's");
  std::string text(kMiB, '\0');
  const ssize_t length = read(file.get(), text.data(), text.size());
  if (length < 0) return SystemError(errno, name);
  std::istringstream words(text.substr(0, length));
  for (std::string mount; words >> mount;) mounts.insert(mount);
  return mounts;
}

absl::Status SaveUnrecordedLeases(const std::string& volume, const std::set<std::string>& mounts) {
  const std::string name = SharedMemoryName(volume);
  if (mounts.empty()) {
    const bool gone = shm_unlink(name.c_str()) == 0 || errno == ENOENT;
    return gone ? absl::OkStatus() : SystemError(errno, name);
  }
  std::string text;
  for (const std::string& mount : mounts) text += mount + "\n";
  // The list is shortened only after the write, so a crash in between leaves no mount out.
  const Descriptor file(shm_open(name.c_str(), O_RDWR | O_CREAT, S_IRUSR | S_IWUSR));
  if (file.get() < 0 || write(file.get(), text.data(), text.size()) != std::ssize(text) ||
      ftruncate(file.get(), std::ssize(text)) != 0) {
    return SystemError(errno, name);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
