#include "server/auth/tokens.h"

#include <algorithm>

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "common/text/text.h"
#include "server/auth/confined_marks.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Every node keeps all the tokens in memory.
constexpr size_t kMaxTokens = 10'000;
constexpr size_t kMaxTokenNameLength = 64;
constexpr uint64_t kMaxLifetimeSeconds = uint64_t{100} * 366 * 24 * 3600;
constexpr std::string_view kMasterKeyContext = "master key";

absl::Status ValidateToken(const pb::CreateTokenRequest& request) {
  const pb::Role role = request.role();
  const bool is_mount = role == pb::ROLE_MOUNT || role == pb::ROLE_READER;
  const bool has_role = is_mount || role == pb::ROLE_NODE ||
                        (role == pb::ROLE_ADMIN && request.recovery_key().size() == Key::kSize);
  if (request.key().size() != Key::kSize || !has_role) {
    return absl::InvalidArgumentError("a token needs a key and a role");
  }
  if (!is_mount && (!request.directory().empty() || request.lifetime_seconds() != 0)) {
    return absl::InvalidArgumentError("only a mount's token can be confined, or expire");
  }
  if (request.lifetime_seconds() > kMaxLifetimeSeconds) {
    return absl::InvalidArgumentError("a token expires within a hundred years, or never");
  }
  if (request.name().size() > kMaxTokenNameLength || !IsPrintable(request.name())) {
    return Error(Code::kInvalidArgument, "a token's name is printable text of at most {} bytes",
                 kMaxTokenNameLength);
  }
  return absl::OkStatus();
}

bool IsCalled(const pb::TokenRecord& token, const std::string& which) {
  return !which.empty() && (Normalize(which) == Normalize(token.name()) ||
                            Normalize(which) == TokenId(token.access().key()));
}

}  // namespace

absl::StatusOr<std::vector<pb::TokenRecord>> ReadTokens(const Reader& reader) {
  ASSIGN_OR_RETURN(auto tokens, reader.All<pb::TokenRecord>(keys::kAllTokens));
  std::ranges::sort(tokens, {}, [](const pb::TokenRecord& token) {
    return std::pair(token.created_seconds(), std::string_view(token.access().key()));
  });
  return tokens;
}

pb::TokenStatus DescribeToken(const Reader& reader, const pb::TokenRecord& token) {
  pb::TokenStatus status;
  *status.mutable_record() = token;
  status.mutable_record()->clear_encrypted_master_key();
  const uint64_t scope = token.access().scope();
  if (scope != 0) status.set_directory(PathOf(reader, InodeId{scope}));
  return status;
}

absl::StatusOr<pb::TokenRecord> AddToken(Transaction& transaction,
                                         const pb::CreateTokenRequest& request,
                                         const Key& master_key) {
  RETURN_IF_ERROR(ValidateToken(request));
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(transaction));
  for (const pb::TokenRecord& other : tokens) {
    if (other.access().key() == request.key()) return other;
  }
  for (const pb::TokenRecord& other : tokens) {
    if (!IsCalled(other, request.name())) continue;
    // A scan still shows a token that this transaction has deleted.
    ASSIGN_OR_RETURN(const auto stays, transaction.Get(keys::Token(other.access().key())));
    if (stays)
      return Error(Code::kAlreadyExists, "another token is called {}; choose another --name",
                   request.name());
  }
  if (tokens.size() >= kMaxTokens) {
    return Error(Code::kFailedPrecondition, "a volume has {} tokens at most; revoke some",
                 kMaxTokens);
  }
  ASSIGN_OR_RETURN(const pb::InodeRecord inode, FindDirectory(transaction, request.directory()));
  RETURN_IF_ERROR(CheckNotInSnapshot(inode));
  const InodeId directory{inode.attributes().inode()};
  pb::TokenRecord token;
  token.set_name(request.name());
  token.set_created_seconds(SecondsNow());
  pb::AccessEntry& access = *token.mutable_access();
  access.set_key(request.key());
  access.set_role(request.role());
  if (directory != kRootInode) {
    access.set_scope(Raw(directory));
    RETURN_IF_ERROR(MarkConfined(transaction, Scope{Raw(directory)}).status());
  }
  if (request.lifetime_seconds() != 0) {
    access.set_expires_seconds(token.created_seconds() + 1 +
                               static_cast<int64_t>(request.lifetime_seconds()));
  }
  if (request.role() == pb::ROLE_ADMIN) {
    ASSIGN_OR_RETURN(const Key recovery_key, Key::From(request.recovery_key()));
    token.set_encrypted_master_key(recovery_key.Encrypt(master_key.bytes(), kMasterKeyContext));
  }
  transaction.Put(keys::Token(request.key()), token);
  return token;
}

absl::StatusOr<pb::TokenRecord> RemoveToken(Transaction& transaction, const std::string& which) {
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(transaction));
  const auto found =
      std::ranges::find_if(tokens, [&](const auto& token) { return IsCalled(token, which); });
  if (found == tokens.end()) {
    return Error(Code::kNotFound,
                 "no token has the id or name '{}'; 'evenfs token list' shows them", which);
  }
  const auto is_admin = [](const auto& token) { return token.access().role() == pb::ROLE_ADMIN; };
  if (is_admin(*found) && std::ranges::count_if(tokens, is_admin) == 1) {
    return absl::FailedPreconditionError(
        "that is the last admin token; first make another with 'evenfs token create --role admin'");
  }
  transaction.Delete(keys::Token(found->access().key()));
  return *found;
}

absl::StatusOr<Key> RecoverMasterKey(const Reader& reader, const Token& token) {
  ASSIGN_OR_RETURN(const auto record, reader.Find<pb::TokenRecord>(keys::Token(token.PublicKey())));
  if (record && record->access().role() == pb::ROLE_ADMIN)
    return token.recovery_key().DecryptKey(record->encrypted_master_key(), kMasterKeyContext);
  return Error(Code::kUnauthenticated,
               "token {} is not an admin token of this volume; give one that is, such as the "
               "server's admin.token",
               TokenId(token.PublicKey()));
}

}  // namespace evenfs::server
