#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "absl/container/inlined_vector.h"
#include "common/base/descriptor.h"
#include "common/base/status.h"
#include "common/io/disk.h"

namespace evenfs {
namespace {

absl::Status Checked(int64_t result, std::string_view verb, const Path& path) {
  if (result >= 0) return absl::OkStatus();
  const int error_number = errno;
  return SystemError(error_number, fmt::format("cannot {} {}", verb, path.string()));
}

// Device numbers mean something only within one running kernel.
std::string KernelIdentity() {
  std::string boot_id;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot_id;
  return boot_id.empty() ? HostName() : boot_id;
}

class LocalFile final : public File {
 public:
  static absl::StatusOr<std::unique_ptr<File>> Open(const Path& path, int flags) {
    ASSIGN_OR_RETURN(Descriptor fd, Descriptor::Open(path, flags));
    return std::make_unique<LocalFile>(std::move(fd), path);
  }

  LocalFile(Descriptor fd, Path path) : fd_(std::move(fd)), path_(std::move(path)) {}

  absl::Status Read(uint64_t offset, std::span<char> out) const override {
    while (!out.empty()) {
      const ssize_t count = pread(fd_.get(), out.data(), out.size(), static_cast<off_t>(offset));
      if (count < 0 && errno == EINTR) continue;
      RETURN_IF_ERROR(Checked(count, "read", path_));
      if (count == 0) return Error(Code::kDataLoss, "{} is cut short", path_.string());
      offset += count;
      out = out.subspan(count);
    }
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::initializer_list<std::string_view> pieces) override {
    absl::InlinedVector<iovec, 4> left;
    for (const std::string_view piece : pieces) {
      if (!piece.empty()) left.push_back({const_cast<char*>(piece.data()), piece.size()});
    }
    while (!left.empty()) {
      const ssize_t count = pwritev(fd_.get(), left.data(), static_cast<int>(left.size()),
                                    static_cast<off_t>(offset));
      if (count < 0 && errno == EINTR) continue;
      RETURN_IF_ERROR(Checked(count, "write", path_));
      offset += count;
      size_t written = count;
      while (!left.empty() && written >= left[0].iov_len) {
        written -= left[0].iov_len;
        left.erase(left.begin());
      }
      if (written > 0) {
        left[0] = {static_cast<char*>(left[0].iov_base) + written, left[0].iov_len - written};
      }
    }
    return absl::OkStatus();
  }

  absl::Status Sync() override { return Checked(fdatasync(fd_.get()), "sync", path_); }

  absl::StatusOr<uint64_t> Size() const override {
    struct stat status{};
    RETURN_IF_ERROR(Checked(fstat(fd_.get(), &status), "examine", path_));
    return status.st_size;
  }

  // The call is only advice, so its errors are not worth reporting.
  void DropCache() const override { posix_fadvise(fd_.get(), 0, 0, POSIX_FADV_DONTNEED); }

 private:
  Descriptor fd_;
  Path path_;
};

class PosixDisk final : public Disk {
 public:
  absl::StatusOr<std::unique_ptr<File>> Create(const Path& path) override {
    return LocalFile::Open(path, O_RDWR | O_CREAT | O_TRUNC);
  }

  absl::StatusOr<std::unique_ptr<File>> Open(const Path& path) override {
    return LocalFile::Open(path, O_RDONLY);
  }

  absl::Status Rename(const Path& from, const Path& to) override {
    return Checked(rename(from.c_str(), to.c_str()), "rename", from);
  }

  absl::Status Remove(const Path& path) override {
    return Checked(std::remove(path.c_str()), "remove", path);
  }

  absl::Status MakeDirectory(const Path& path) override {
    const int result = mkdir(path.c_str(), 0700);
    return Checked(result < 0 && errno == EEXIST ? 0 : result, "make the directory", path);
  }

  absl::Status SyncDirectory(const Path& path) override {
    ASSIGN_OR_RETURN(const Descriptor fd, Descriptor::Open(path, O_RDONLY | O_DIRECTORY));
    return Checked(fsync(fd.get()), "sync", path);
  }

  absl::StatusOr<std::vector<Entry>> List(const Path& directory) override {
    std::vector<Entry> entries;
    std::error_code error;
    for (std::filesystem::directory_iterator it(directory, error), end; !error && it != end;
         it.increment(error)) {
      struct stat status{};
      const int result = lstat(it->path().c_str(), &status);
      if (result < 0 && errno == ENOENT) continue;
      RETURN_IF_ERROR(Checked(result, "examine", it->path()));
      entries.push_back({it->path().filename(), static_cast<uint64_t>(status.st_size)});
    }
    if (error) return SystemError(error.value(), "cannot list " + directory.string());
    std::ranges::sort(entries, {}, &Entry::name);
    return entries;
  }

  absl::StatusOr<DiskSpace> Space(const Path& path) override {
    struct statvfs space{};
    struct stat status{};
    RETURN_IF_ERROR(Checked(statvfs(path.c_str(), &space), "examine", path));
    RETURN_IF_ERROR(Checked(stat(path.c_str(), &status), "examine", path));
    return DiskSpace{.total_bytes = space.f_blocks * space.f_frsize,
                     .free_bytes = space.f_bavail * space.f_frsize,
                     .filesystem = fmt::format("{}/{:x}", kernel_, status.st_dev),
                     .read_only = (space.f_flag & ST_RDONLY) != 0};
  }

  absl::Status Allocate(const Path& path, uint64_t bytes) override {
    ASSIGN_OR_RETURN(const Descriptor fd, Descriptor::Open(path, O_RDWR | O_CREAT));
    struct stat before{};
    RETURN_IF_ERROR(Checked(fstat(fd.get(), &before), "examine", path));
    const auto length = static_cast<off_t>(bytes);
    if (length == 0 || length < before.st_size)
      return Checked(ftruncate(fd.get(), length), "shorten", path);
    const int error = posix_fallocate(fd.get(), 0, length);
    if (error == 0) return absl::OkStatus();
    RETURN_IF_ERROR(Checked(ftruncate(fd.get(), before.st_size), "shorten", path));
    return SystemError(error, "cannot lengthen " + path.string());
  }

 private:
  const std::string kernel_ = KernelIdentity();
};

}  // namespace

Disk& LocalDisk() {
  static PosixDisk disk;
  return disk;
}

absl::Status RemoveTree(const Path& path) {
  std::error_code error;
  remove_all(path, error);
  return error ? SystemError(error.value(), "cannot remove " + path.string()) : absl::OkStatus();
}

std::string HostName() {
  utsname names{};
  CHECK(uname(&names) == 0);
  return names.nodename;
}

}  // namespace evenfs
