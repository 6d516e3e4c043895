#include <fcntl.h>
#include <unistd.h>

#include <iostream>

#include "absl/strings/escaping.h"
#include "common/base/descriptor.h"
#include "common/base/status.h"
#include "common/crypto/key.h"
#include "common/io/disk.h"
#include "common/text/text.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

absl::StatusOr<ExitCode> CreateKey(const Path& path) {
  const auto file = Descriptor::Open(path, O_WRONLY | O_CREAT | O_EXCL);
  if (absl::IsAlreadyExists(file.status())) {
    return Error(Code::kAlreadyExists,
                 "{} exists, and may be a volume's only key; choose another name", path.string());
  }
  RETURN_IF_ERROR(file.status());
  const std::string line = absl::BytesToHexString(std::string(Key::Random().bytes())) + "\n";
  errno = ENOSPC;  // A short write does not set errno.
  if (write(file->get(), line.data(), line.size()) != std::ssize(line) || fsync(file->get()) != 0) {
    absl::Status failure = SystemError(errno, "cannot write " + path.string());
    LogIfError(LocalDisk().Remove(path), "after a failure");
    return failure;
  }
  RETURN_IF_ERROR(LocalDisk().SyncDirectory(path.has_parent_path() ? path.parent_path() : "."));
  std::cout << "Wrote a new key to " << Printable(path.string())
            << ". Keep a copy elsewhere: nothing that it encrypts can be read without it.\n";
  return ExitCode::kDone;
}

}  // namespace

void AddKeyCreate(const Command& parent) {
  const Command command = parent.Verb("create", "Write a new random key file",
                                      "Give it as --key-file when you make a volume.");
  auto path = std::make_shared<std::string>();
  command.Required("FILE", "", *path, "Must not exist");
  command.OnRun([path] { return CreateKey(*path); });
}

}  // namespace evenfs::tools
