#include "common/crypto/secret_file.h"

#include <fcntl.h>
#include <unistd.h>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "common/base/descriptor.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/disk.h"

namespace evenfs {
namespace {

// Also converts UTF-16, but only if each character fits one byte. Anything else is left as it is,
// because a key file may be binary.
std::string WithoutByteOrderMark(const std::string& bytes) {
  if (bytes.starts_with("\xef\xbb\xbf")) return bytes.substr(3);
  const bool little_endian = bytes.starts_with("\xff\xfe");
  if (!(little_endian || bytes.starts_with("\xfe\xff")) || bytes.size() % 2 != 0) return bytes;
  std::string narrow;
  for (size_t i = 2; i < bytes.size(); i += 2) {
    if (bytes[little_endian ? i + 1 : i] != 0) return bytes;
    narrow += bytes[little_endian ? i : i + 1];
  }
  return narrow;
}

}  // namespace

absl::StatusOr<std::string> ReadTextFile(const std::filesystem::path& path) {
  ASSIGN_OR_RETURN(const Descriptor file, Descriptor::Open(path, O_RDONLY));
  return ReadTextFile(file.get(), path.string());
}

absl::StatusOr<std::string> ReadTextFile(int descriptor, const std::string& name) {
  std::string bytes(kMiB + 1, '\0');
  size_t used = 0;
  for (ssize_t count = 1; count > 0 && used < bytes.size(); used += count) {
    count = read(descriptor, &bytes[used], bytes.size() - used);
    if (count < 0) return SystemError(errno, "cannot read " + name);
  }
  if (used > kMiB) return Error(Code::kFailedPrecondition, "{} is over 1 MiB", name);
  return absl::StrReplaceAll(WithoutByteOrderMark(bytes.substr(0, used)), {{"\r\n", "\n"}});
}

absl::StatusOr<std::string> ReadSecretFile(const std::filesystem::path& path) {
  ASSIGN_OR_RETURN(std::string secret, ReadTextFile(path));
  absl::StripAsciiWhitespace(&secret);
  if (secret.empty()) return Error(Code::kFailedPrecondition, "{} is empty", path.string());
  return secret;
}

absl::Status WriteNewSecretFile(const std::filesystem::path& path, std::string_view content) {
  const auto file = Descriptor::Open(path, O_WRONLY | O_CREAT | O_EXCL);
  if (absl::IsAlreadyExists(file.status()))
    return Error(Code::kAlreadyExists,
                 "{} exists, and may be a volume's only key; choose another name", path.string());
  RETURN_IF_ERROR(file.status());
  errno = ENOSPC;  // A short write does not set errno.
  if (write(file->get(), content.data(), content.size()) != std::ssize(content) ||
      fsync(file->get()) != 0) {
    absl::Status failure = SystemError(errno, "cannot write " + path.string());
    LogIfError(LocalDisk().Remove(path), "after a failure");
    return failure;
  }
  return LocalDisk().SyncDirectory(path.has_parent_path() ? path.parent_path() : ".");
}

}  // namespace evenfs
