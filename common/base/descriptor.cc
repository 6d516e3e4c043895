#include "common/base/descriptor.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/base/status.h"

namespace evenfs {

absl::StatusOr<Descriptor> Descriptor::Open(const std::filesystem::path& path, int flags) {
  const int fd = open(path.c_str(), flags | O_CLOEXEC, 0600);
  if (fd < 0) return SystemError(errno, "cannot open " + path.string());
  return Descriptor(fd);
}

Descriptor::~Descriptor() {
  if (fd_ >= 0) close(fd_);
}

}  // namespace evenfs
