#include "tools/flags/security_flags.h"

#include <algorithm>

#include "common/base/status.h"
#include "common/crypto/secret_file.h"
#include "common/io/envelope.h"
#include "common/process/environment.h"

namespace evenfs::tools {
namespace {

absl::StatusOr<Token> ParseTokenFrom(const std::string& source,
                                     const absl::StatusOr<std::string>& text) {
  absl::StatusOr<Token> token = text.ok() ? Token::Parse(*text) : text.status();
  if (token.ok()) return token;
  return Error(token.status().code(),
               "{}: {}; give the server's admin.token, or one from 'evenfs token create'", source,
               Message(token.status()));
}

}  // namespace

void SecurityFlags::AddTo(const Command& command, const std::string& token_help) {
  command.Optional("--token-file", "FILE", token_file_, token_help);
  command.Flag("--insecure", insecure_, "Use TCP with neither TLS nor a token");
}

void SecurityFlags::AddForSource(const Command& command) {
  uses_environment_ = false;
  command.Optional("--from-token-file", "FILE", token_file_, "Holds the token for the source");
  command.Flag("--from-insecure", insecure_, "Reach the source with neither TLS nor a token");
}

absl::StatusOr<std::optional<Token>> SecurityFlags::FindToken() const {
  if (token_) return token_;
  const std::string variable = uses_environment_ ? GetEnv("EVENFS_TOKEN") : "";
  if (token_file_ && Token::Parse(*token_file_).ok()) {
    return absl::InvalidArgumentError(
        "--token-file takes the name of a file; put the token in one, or in EVENFS_TOKEN");
  }
  if (token_file_) {
    ASSIGN_OR_RETURN(token_,
                     ParseTokenFrom("--token-file " + *token_file_, ReadSecretFile(*token_file_)));
  } else if (!variable.empty()) {
    ASSIGN_OR_RETURN(token_, ParseTokenFrom("EVENFS_TOKEN", variable));
  }
  return token_;
}

absl::StatusOr<rpc::SharedCredentials> SecurityFlags::CredentialsFor(
    std::span<const rpc::Address> peers) const {
  const auto tcp = std::ranges::find(peers, false, &rpc::Address::is_unix);
  if (insecure_ || tcp == peers.end()) return nullptr;
  ASSIGN_OR_RETURN(const std::optional<Token> token, FindToken());
  if (token) return std::make_shared<const rpc::Credentials>(*token);
  return Error(Code::kInvalidArgument,
               "{} is TCP, which needs a token; give --token-file FILE or set EVENFS_TOKEN, or add "
               "--insecure if the server runs with that",
               tcp->ToString());
}

void KeyFlag::AddTo(const Command& command, const std::string& help) {
  command.Optional("--key-file", "FILE", path, help);
}

absl::StatusOr<std::optional<KeyFile>> KeyFlag::Read() const {
  if (!path) return std::nullopt;
  return KeyFile::Read(*path);
}

void ImportKeyFlag::AddTo(const Command& command) {
  command.Optional("--import-key", "FILE", path,
                   "From 'evenfs key export': gives a new volume another's key");
}

absl::StatusOr<std::optional<pb::ExportedKey>> ImportKeyFlag::Read(
    const std::optional<KeyFile>& key_file) const {
  if (!path) return std::nullopt;
  pb::ExportedKey exported;
  const absl::Status loaded = LoadEnvelope(LocalDisk(), *path, kExportedKeyFormat, exported);
  if (!loaded.ok())
    return Error(loaded.code(),
                 "--import-key: {}; give a file that 'evenfs key export' has written",
                 Message(loaded));
  if (key_file) RETURN_IF_ERROR(key_file->Unwrap(exported.keyring().volume_key()).status());
  return exported;
}

}  // namespace evenfs::tools
