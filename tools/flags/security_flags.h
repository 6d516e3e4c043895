// The flags for tokens and keys. Secrets come from files and the environment, which unlike
// arguments do not show in process lists.
#pragma once

#include <span>

#include "common/crypto/key_file.h"
#include "common/rpc/address.h"
#include "common/rpc/credentials.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

class SecurityFlags {
 public:
  void AddTo(const Command& command,
             const std::string& token_help =
                 "Holds the token, which TCP needs (default: the token in $EVENFS_TOKEN)");

  // Declares the flags for the source of a replication, whose token is never in the environment.
  void AddForSource(const Command& command);

  void SetInsecure() { insecure_ = true; }
  bool insecure() const { return insecure_; }
  bool has_token_file() const { return token_file_.has_value(); }

  // Returns the token from --token-file, or else from EVENFS_TOKEN, or nullopt if neither is given.
  // The file may be a pipe.
  absl::StatusOr<std::optional<Token>> FindToken() const;
  // Returns null with --insecure, or if all the peers are Unix sockets. Otherwise fails unless
  // there is a token.
  absl::StatusOr<rpc::SharedCredentials> CredentialsFor(std::span<const rpc::Address> peers) const;

 private:
  bool insecure_ = false;
  bool uses_environment_ = true;
  std::optional<std::string> token_file_;
  mutable std::optional<Token> token_;
};

struct KeyFlag {
  void AddTo(const Command& command, const std::string& help);
  absl::StatusOr<std::optional<KeyFile>> Read() const;

  std::optional<std::string> path;
};

struct ImportKeyFlag {
  void AddTo(const Command& command);
  // Fails unless `key_file`, if there is one, opens the imported key.
  absl::StatusOr<std::optional<pb::ExportedKey>> Read(const std::optional<KeyFile>& key_file) const;

  std::optional<std::string> path;
};

}  // namespace evenfs::tools
