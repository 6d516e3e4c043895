#include <iostream>

#include "absl/strings/escaping.h"
#include "common/base/status.h"
#include "common/crypto/key.h"
#include "common/crypto/secret_file.h"
#include "common/io/disk.h"
#include "common/text/text.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

absl::StatusOr<ExitCode> CreateKey(const Path& path) {
  RETURN_IF_ERROR(
      WriteNewSecretFile(path, absl::BytesToHexString(std::string(Key::Random().bytes())) + "\n"));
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
