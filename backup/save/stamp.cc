#include "backup/save/stamp.h"

#include <array>
#include <cstring>

#include "common/chunk/fingerprint.h"
#include "common/io/envelope.h"

namespace evenfs::backup {
namespace {

// The device number is left out, because it may change from one boot to the next.
uint64_t StampOf(const struct stat& source, const client::Inode& stored) {
  const auto wide = [](auto number) { return static_cast<uint64_t>(number); };
  const std::array numbers = {wide(source.st_ino),
                              wide(S_ISREG(source.st_mode) ? source.st_size : 0),
                              wide(source.st_mtim.tv_sec),
                              wide(source.st_mtim.tv_nsec),
                              wide(source.st_ctim.tv_sec),
                              wide(source.st_ctim.tv_nsec),
                              wide(source.st_mode) << 32 | stored.mode,
                              wide(source.st_uid) << 32 | stored.uid,
                              wide(source.st_gid) << 32 | stored.gid,
                              stored.generation,
                              stored.size,
                              wide(stored.mtime.tv_sec),
                              wide(stored.mtime.tv_nsec)};
  const Fingerprint hash = stored.xattrs.empty()
                               ? Fingerprint::Of(BytesOf(numbers))
                               : Fingerprint::Of(std::string(BytesOf(numbers)) + stored.xattrs);
  uint64_t stamp = 0;
  std::memcpy(&stamp, hash.bytes().data(), sizeof stamp);
  return stamp << 2 | kUnmatchedStamp;
}

}  // namespace

void CopyAttributes(const SourceFile& source, bool is_mount_point, client::Inode& stored) {
  const client::Inode& wanted = source.attributes();
  stored.mode = wanted.mode;
  stored.uid = wanted.uid;
  stored.gid = wanted.gid;
  stored.atime = wanted.atime;
  stored.mtime = wanted.mtime;
  stored.xattrs = wanted.xattrs;
  stored.source_stamp =
      source.may_be_skipped_later() ? StampOf(source.status(), stored) : kUnmatchedStamp;
  if (is_mount_point) stored.source_stamp |= 1;
}

bool IsUnchanged(const struct stat& source, const client::Inode& stored) {
  return (stored.source_stamp & ~uint64_t{1}) == StampOf(source, stored);
}

}  // namespace evenfs::backup
