#include "tests/support/disk_mount.h"

#include <fuse.h>
#include <sys/mount.h>

#include "fuse/handle.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

using fuse::DropHandle;
using fuse::GiveHandle;
using fuse::HandleOf;
using DiskFile = ForgetfulDisk::DiskFile;

ForgetfulDisk& TheDisk() { return *static_cast<ForgetfulDisk*>(fuse_get_context()->private_data); }

int ToResult(const absl::Status& status) {
  return absl::IsNotFound(status) ? -ENOENT : -ToErrno(status);
}

DiskFile& FileOf(const fuse_file_info* info) {
  return static_cast<DiskFile&>(HandleOf<File>(*info));
}

int Give(absl::StatusOr<std::unique_ptr<File>> file, fuse_file_info* info) {
  if (!file.ok()) return ToResult(file.status());
  GiveHandle(*info, *std::move(file));
  return 0;
}

// A directory's handle is that of a file too.
void AddFileCalls(fuse_operations& calls) {
  calls.open = calls.opendir = [](const char* path, fuse_file_info* info) {
    const int result = Give(TheDisk().Open(path), info);
    if (result == 0 && (info->flags & O_TRUNC) != 0) FileOf(info).Resize(0);
    return result;
  };
  calls.create = [](const char* path, mode_t, fuse_file_info* info) {
    return Give(TheDisk().Create(path), info);
  };
  calls.release = calls.releasedir = [](const char*, fuse_file_info* info) {
    DropHandle<File>(*info);
    return 0;
  };
  calls.fsync = calls.fsyncdir = [](const char*, int, fuse_file_info* info) {
    return ToResult(FileOf(info).Sync());
  };
  calls.read = [](const char*, char* out, size_t size, off_t offset, fuse_file_info* info) {
    const uint64_t end = Must(FileOf(info).Size());
    size = std::min<uint64_t>(size, end - std::min<uint64_t>(end, offset));
    if (size > 0) Must(FileOf(info).Read(offset, {out, size}));
    return static_cast<int>(size);
  };
  calls.write = [](const char*, const char* bytes, size_t size, off_t offset,
                   fuse_file_info* info) {
    Must(FileOf(info).Write(offset, {{bytes, size}}));
    return static_cast<int>(size);
  };
  calls.truncate = [](const char* path, off_t size, fuse_file_info* info) {
    const auto file = info == nullptr ? Must(TheDisk().Open(path)) : nullptr;
    (info == nullptr ? static_cast<DiskFile&>(*file) : FileOf(info)).Resize(size);
    return 0;
  };
  calls.fallocate = [](const char*, int, off_t, off_t, fuse_file_info*) { return 0; };
}

void AddNameCalls(fuse_operations& calls) {
  calls.getattr = [](const char* path, struct stat* status, fuse_file_info* info) {
    const auto file = info == nullptr ? TheDisk().Open(path) : nullptr;
    if (!file.ok()) return ToResult(file.status());
    const DiskFile& open = info == nullptr ? static_cast<DiskFile&>(**file) : FileOf(info);
    status->st_mode = (open.is_directory() ? S_IFDIR : S_IFREG) | 0700;
    status->st_nlink = 1;
    status->st_size = static_cast<off_t>(Must(open.Size()));
    return 0;
  };
  calls.readdir = [](const char* path, void* buffer, fuse_fill_dir_t fill, off_t, fuse_file_info*,
                     fuse_readdir_flags) {
    const auto entries = TheDisk().List(path);
    for (const Disk::Entry& entry : entries.value_or(std::vector<Disk::Entry>())) {
      fill(buffer, entry.name.c_str(), nullptr, 0, {});
    }
    return ToResult(entries.status());
  };
  calls.mkdir = [](const char* path, mode_t) { return ToResult(TheDisk().MakeDirectory(path)); };
  calls.unlink = calls.rmdir = [](const char* path) {
    const auto entries = TheDisk().List(path);
    return entries.ok() && !entries->empty() ? -ENOTEMPTY : ToResult(TheDisk().Remove(path));
  };
  calls.rename = [](const char* from, const char* to, unsigned) {
    return ToResult(TheDisk().Rename(from, to));
  };
  calls.statfs = [](const char*, struct statvfs* space) {
    const DiskSpace disk = Must(TheDisk().Space("/"));
    *space = {
        .f_bsize = 1, .f_frsize = 1, .f_blocks = disk.total_bytes, .f_bavail = disk.free_bytes};
    return 0;
  };
}

}  // namespace

DiskMount::DiskMount(ForgetfulDisk& disk, const Path& mount_point) : mount_point_(mount_point) {
  fuse_operations calls{};
  AddFileCalls(calls);
  AddNameCalls(calls);
  calls.init = [](fuse_conn_info*, fuse_config* config) {
    config->entry_timeout = config->attr_timeout = config->negative_timeout = 0;
    config->direct_io = config->hard_remove = 1;
    return fuse_get_context()->private_data;
  };
  std::string name = "forgetful";
  char* argv = name.data();
  fuse_args arguments = {1, &argv, 0};
  fuse_ = fuse_new(&arguments, &calls, sizeof calls, &disk);
  fuse_opt_free_args(&arguments);
  Must(fuse_ == nullptr ? -1 : fuse_mount(fuse_, mount_point.c_str()));
  thread_ = std::jthread([this] { fuse_loop(fuse_); });
}

DiskMount::~DiskMount() {
  EXPECT_EQ(ErrnoOf(umount2(mount_point_.c_str(), MNT_FORCE | MNT_DETACH)), 0);
  thread_.join();
  fuse_unmount(fuse_);
  fuse_destroy(fuse_);
}

}  // namespace evenfs::test
