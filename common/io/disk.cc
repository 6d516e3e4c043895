#include "common/io/disk.h"

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs {

absl::StatusOr<std::string> File::ReadString(uint64_t offset, size_t length) const {
  std::string bytes(length, '\0');
  RETURN_IF_ERROR(Read(offset, bytes));
  return bytes;
}

absl::Status Disk::MakeDirectoryDurably(const Path& path) {
  RETURN_IF_ERROR(MakeDirectory(path));
  return SyncDirectory(path.parent_path());
}

absl::Status Disk::WriteAtomically(const Path& path, std::string_view content) {
  const Path temporary = path.string() + ".new";
  ASSIGN_OR_RETURN(const auto file, Create(temporary));
  RETURN_IF_ERROR(file->Write(0, {content}));
  RETURN_IF_ERROR(file->Sync());
  RETURN_IF_ERROR(Rename(temporary, path));
  return SyncDirectory(path.parent_path());
}

absl::StatusOr<std::string> Disk::ReadSmallFile(const Path& path) {
  ASSIGN_OR_RETURN(const auto file, Open(path));
  ASSIGN_OR_RETURN(const uint64_t size, file->Size());
  if (size > kMiB) return Error(Code::kDataLoss, "{} is larger than it can be", path.string());
  return file->ReadString(0, size);
}

}  // namespace evenfs
