#include "tests/support/faults/faulty_disk.h"

#include <fcntl.h>
#include <fuse.h>
#include <sys/mount.h>
#include <sys/statvfs.h>

#include <algorithm>

#include "common/base/units.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

using Access = FaultyDisk::Access;

FaultyDisk& TheDrive() { return *static_cast<FaultyDisk*>(fuse_get_context()->private_data); }
std::string Backing(const char* path) { return TheDrive().backing().string() + path; }
int DescriptorOf(const fuse_file_info* info) { return static_cast<int>(info->fh); }

int Pass(Access access, const std::function<int64_t()>& call) {
  if (const int error = TheDrive().Admit(access); error != 0) return -error;
  const int64_t result = call();
  return result < 0 ? -errno : static_cast<int>(result);
}

int PassOpen(const char* path, mode_t mode, fuse_file_info* info) {
  const bool changes = (info->flags & (O_ACCMODE | O_CREAT)) != O_RDONLY;
  return Pass(changes ? Access::kChange : Access::kLookup, [&] {
    const int file = open(Backing(path).c_str(), (info->flags & ~O_DIRECT) | O_CLOEXEC, mode);
    info->fh = file;
    return std::min(file, 0);
  });
}

void PassFileCalls(fuse_operations& calls) {
  calls.create = PassOpen;
  calls.open = [](const char* path, fuse_file_info* info) { return PassOpen(path, 0, info); };
  calls.release = [](const char*, fuse_file_info* info) { return close(DescriptorOf(info)); };
  calls.fsync = calls.fsyncdir = [](const char*, int, fuse_file_info*) {
    return -TheDrive().Admit(Access::kSync);
  };
  calls.read = [](const char*, char* out, size_t size, off_t offset, fuse_file_info* info) {
    const int count =
        Pass(Access::kRead, [&] { return pread(DescriptorOf(info), out, size, offset); });
    if (count > 0 && TheDrive().mode() == FaultyDisk::Mode::kFlipsBits) out[count / 2] ^= 1;
    return count;
  };
  calls.write = [](const char*, const char* bytes, size_t size, off_t offset,
                   fuse_file_info* info) {
    return Pass(Access::kWrite, [&] { return pwrite(DescriptorOf(info), bytes, size, offset); });
  };
  calls.truncate = [](const char* path, off_t size, fuse_file_info* info) {
    return Pass(Access::kChange, [&] {
      return info == nullptr ? truncate(Backing(path).c_str(), size)
                             : ftruncate(DescriptorOf(info), size);
    });
  };
  calls.fallocate = [](const char*, int mode, off_t offset, off_t size, fuse_file_info* info) {
    return Pass(Access::kWrite, [&] { return fallocate(DescriptorOf(info), mode, offset, size); });
  };
}

void PassNameCalls(fuse_operations& calls) {
  calls.getattr = [](const char* path, struct stat* status, fuse_file_info* info) {
    return Pass(Access::kLookup, [&] {
      return info == nullptr ? lstat(Backing(path).c_str(), status)
                             : fstat(DescriptorOf(info), status);
    });
  };
  calls.readdir = [](const char* path, void* buffer, fuse_fill_dir_t fill, off_t, fuse_file_info*,
                     fuse_readdir_flags) {
    std::error_code error(TheDrive().Admit(Access::kLookup), std::generic_category());
    for (const auto& entry : std::filesystem::directory_iterator(Backing(path), error))
      fill(buffer, entry.path().filename().c_str(), nullptr, 0, {});
    return -error.value();
  };
  calls.mkdir = [](const char* path, mode_t mode) {
    return Pass(Access::kChange, [&] { return mkdir(Backing(path).c_str(), mode); });
  };
  calls.chmod = [](const char* path, mode_t mode, fuse_file_info*) {
    return Pass(Access::kChange, [&] { return chmod(Backing(path).c_str(), mode); });
  };
  calls.unlink = calls.rmdir = [](const char* path) {
    return Pass(Access::kChange, [&] { return std::remove(Backing(path).c_str()); });
  };
  calls.rename = [](const char* from, const char* to, unsigned flags) {
    return Pass(Access::kChange, [&] {
      return renameat2(AT_FDCWD, Backing(from).c_str(), AT_FDCWD, Backing(to).c_str(), flags);
    });
  };
  // A real file system answers this from memory.
  calls.statfs = [](const char*, struct statvfs* space) {
    return -ErrnoOf(statvfs(TheDrive().backing().c_str(), space));
  };
}

void FillWithStranger(const Path& file) {
  const Descriptor stranger = OpenFile(file, O_WRONLY | O_CREAT);
  off_t size = 0;
  for (off_t step = 16 * kMiB; step >= 4096; step /= 4) {
    while (fallocate(stranger.get(), 0, size, step) == 0) size += step;
  }
}

}  // namespace

FaultyDisk::FaultyDisk(Path mount_point) : mount_point_(std::move(mount_point)) {
  Must(mount("none", backing().c_str(), "tmpfs", 0, "size=128M,mode=700"));
  fuse_operations calls{};
  PassFileCalls(calls);
  PassNameCalls(calls);
  calls.init = [](fuse_conn_info*, fuse_config* config) {
    config->entry_timeout = config->attr_timeout = config->negative_timeout = 0;
    config->direct_io = 1;
    return fuse_get_context()->private_data;
  };
  std::string name = "faulty";
  char* argv = name.data();
  fuse_args arguments = {1, &argv, 0};
  fuse_ = fuse_new(&arguments, &calls, sizeof calls, this);
  fuse_opt_free_args(&arguments);
  Must(fuse_ == nullptr ? -1 : fuse_mount(fuse_, mount_point_.c_str()));
  thread_ = std::jthread([this] { fuse_loop_mt(fuse_, nullptr); });
}

FaultyDisk::~FaultyDisk() {
  {
    const absl::MutexLock lock(&mutex_);
    mode_ = Mode::kSound;
  }
  EXPECT_EQ(ErrnoOf(umount2(mount_point_.c_str(), MNT_FORCE | MNT_DETACH)), 0);
  thread_.join();
  fuse_unmount(fuse_);
  fuse_destroy(fuse_);
  EXPECT_EQ(ErrnoOf(umount2(backing().c_str(), MNT_DETACH)), 0);
}

FaultyDisk::Mode FaultyDisk::mode() const {
  const absl::MutexLock lock(&mutex_);
  return mode_;
}

uint64_t FaultyDisk::touches() const {
  const absl::MutexLock lock(&mutex_);
  return touches_;
}

void FaultyDisk::SetMode(Mode mode) {
  const absl::MutexLock lock(&mutex_);
  if (mode_ == Mode::kFull) std::filesystem::remove(backing() / "stranger");
  if (mode == Mode::kFull) FillWithStranger(backing() / "stranger");
  mode_ = mode;
}

int FaultyDisk::Admit(Access access) {
  const auto answers = [this] { return mode_ != Mode::kHung; };
  const absl::MutexLock lock(&mutex_);
  if (!answers()) {
    ++hung_calls_;
    mutex_.Await(absl::Condition(&answers));
    --hung_calls_;
  }
  if (access != Access::kLookup) ++touches_;
  if (mode_ == Mode::kFailsReads && access == Access::kRead) return EIO;
  if (mode_ == Mode::kFailsWrites && access >= Access::kWrite) return EIO;
  if (mode_ == Mode::kFailsSyncs && access == Access::kSync) return EIO;
  return mode_ == Mode::kReadOnly && access >= Access::kChange ? EROFS : 0;
}

size_t FaultyDisk::Rot(Random& random, std::string_view part) const {
  constexpr size_t kMaxFiles = 4;
  // Files that come or go meanwhile are passed over.
  std::error_code changed;
  std::vector<Path> files;
  for (std::filesystem::recursive_directory_iterator entry(backing(), changed), end; entry != end;
       entry.increment(changed)) {
    if (entry->path().native().find(part, backing().native().size()) != std::string::npos)
      files.push_back(entry->path());
  }
  std::ranges::sort(files);
  size_t rotten = 0;
  while (rotten < kMaxFiles && !files.empty()) {
    std::swap(files[random.Below(files.size())], files.back());
    const Descriptor file(open(files.back().c_str(), O_RDWR | O_CLOEXEC));
    files.pop_back();
    const off_t size = lseek(file.get(), 0, SEEK_END);
    const auto offset = static_cast<off_t>(random.Below(std::max<off_t>(size, 1)));
    uint8_t byte = 0;
    if (pread(file.get(), &byte, 1, offset) != 1) continue;
    byte ^= 1U << random.Below(8);
    rotten += Must(pwrite(file.get(), &byte, 1, offset));
  }
  return rotten;
}

void FaultyDisk::Wipe() const {
  for (const auto& entry : std::filesystem::directory_iterator(backing())) remove_all(entry);
}

}  // namespace evenfs::test
