#include "server/auth/secrets.h"

#include "common/base/status.h"
#include "common/io/envelope.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kSecretsFile = "secrets";

absl::Status SecretsLost(const Path& directory) {
  return Error(Code::kDataLoss, "{} is missing or damaged; move {} aside, and run 'evenfs recover'",
               (directory / kSecretsFile).string(), directory.string());
}

}  // namespace

absl::StatusOr<pb::ServerSecrets> ReadSecrets(const Path& directory) {
  pb::ServerSecrets secrets;
  const absl::Status status =
      LoadEnvelope(LocalDisk(), directory / kSecretsFile, kServerSecretsFormat, secrets);
  if (absl::IsNotFound(status)) return secrets;
  RETURN_IF_ERROR(absl::IsDataLoss(status) ? SecretsLost(directory) : status);
  return secrets;
}

absl::Status WriteSecrets(const Path& directory, const pb::ServerSecrets& secrets) {
  return LocalDisk().WriteAtomically(directory / kSecretsFile,
                                     Enclose(kServerSecretsFormat, secrets));
}

absl::StatusOr<Key> RequireSecret(const Path& directory, std::string_view bytes) {
  return bytes.size() == Key::kSize ? Key::From(bytes) : SecretsLost(directory);
}

}  // namespace evenfs::server
