#include "server/snapshots/client_directory.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "common/text/text.h"
#include "server/auth/tokens.h"
#include "server/namespace/new_directory.h"
#include "server/namespace/place.h"
#include "server/snapshots/policies.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status DropEarlierToken(Transaction& transaction, const pb::TokenRecord& token,
                              InodeId directory) {
  if (token.access().role() != pb::ROLE_MOUNT || token.access().scope() != Raw(directory)) {
    return Error(Code::kAlreadyExists,
                 "a token for something else is called {0}; revoke it with 'evenfs token revoke "
                 "{0}', or choose another name",
                 token.name());
  }
  transaction.Delete(keys::Token(token.access().key()));
  return absl::OkStatus();
}

}  // namespace

absl::Status CheckClientName(const std::string& name) {
  constexpr size_t kMaxClientNameLength = 63;
  const auto is_plain = [](char each) {
    return absl::ascii_isalnum(each) || each == '-' || each == '_' || each == '.';
  };
  if (!name.empty() && name.size() <= kMaxClientNameLength && absl::ascii_isalnum(name[0]) &&
      std::ranges::all_of(name, is_plain)) {
    return absl::OkStatus();
  }
  return Error(Code::kInvalidArgument,
               "'{}' is not a plain name; use up to {} letters, digits, dots, dashes and "
               "underscores, and begin with a letter or a digit",
               Printable(name.substr(0, 2 * kMaxClientNameLength)), kMaxClientNameLength);
}

absl::Status PrepareClientDirectory(Transaction& transaction, const pb::AddClientRequest& request) {
  ASSIGN_OR_RETURN(const auto repeated, transaction.Get(keys::Token(request.key())));
  if (repeated) return absl::OkStatus();
  const std::string& name = request.name();
  const std::string path = "/" + name;
  ASSIGN_OR_RETURN(const InodeId directory, FollowNames(transaction, kRootInode, {&name, 1}));
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(transaction));
  const auto earlier = std::ranges::find_if(
      tokens, [&](const auto& token) { return Normalize(token.name()) == Normalize(name); });
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(transaction));
  const bool has_backups = directory != kNoInode || !catalog->OfPath(path).empty();
  if (request.renew() && !has_backups)
    return Error(Code::kNotFound, "there is no client {}; leave --renew out to add it", name);
  if (!request.renew() && (has_backups || earlier != tokens.end())) {
    return Error(Code::kAlreadyExists,
                 "the name {} is taken by {}; choose another, or add --renew to give the same "
                 "machine a new token",
                 name, has_backups ? "the backups of " + path : "a token");
  }
  if (earlier != tokens.end()) RETURN_IF_ERROR(DropEarlierToken(transaction, *earlier, directory));
  if (directory == kNoInode)
    RETURN_IF_ERROR(AddDirectory(transaction, kRootInode, name, 0700).status());
  // A new policy could prune the snapshots that a renewed client has.
  if (request.renew()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const pb::Policy policy, RevisePolicy(transaction, path, request.policy()));
  transaction.Put(keys::Policy(path), policy);
  return absl::OkStatus();
}

}  // namespace evenfs::server
