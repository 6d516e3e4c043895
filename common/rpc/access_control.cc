#include "common/rpc/access_control.h"

#include "common/base/status.h"

namespace evenfs::rpc {

std::string_view RoleName(pb::Role role) {
  if (role == pb::ROLE_ADMIN) return "admin";
  if (role == pb::ROLE_NODE) return "node";
  if (role == pb::ROLE_MOUNT) return "mount";
  return role == pb::ROLE_READER ? "read-only mount" : "server";
}

void AccessControl::Admit(const pb::AccessList& access_list) {
  const absl::StatusOr<Key> grant_key = Key::From(access_list.grant_key());
  const absl::MutexLock lock(&mutex_);
  admitted_.clear();
  for (const pb::AccessEntry& each : access_list.admitted()) admitted_[each.key()] = each;
  grant_key_ = grant_key.ok() ? std::optional(*grant_key) : std::nullopt;
  version_ = access_list.version();
}

uint64_t AccessControl::version() const {
  const absl::MutexLock lock(&mutex_);
  return version_;
}

void AccessControl::TrustUntil(absl::Time time) {
  const absl::MutexLock lock(&mutex_);
  trusted_until_ = time;
}

absl::StatusOr<Caller> AccessControl::Identify(const std::string& key, absl::Time now,
                                               absl::Time date) const {
  const absl::ReaderMutexLock lock(&mutex_);
  const auto found = admitted_.find(key);
  const pb::Role role = found == admitted_.end() ? pb::ROLE_UNSPECIFIED : found->second.role();
  if (role != pb::ROLE_ADMIN && role != pb::ROLE_SERVER && (now > trusted_until_ || !grant_key_)) {
    return absl::UnavailableError("it takes only admin tokens until it has reached the server");
  }
  if (role == pb::ROLE_UNSPECIFIED) {
    return Error(Code::kUnauthenticated,
                 "token {} has been revoked, or is not this volume's; get another with 'evenfs "
                 "token create'",
                 TokenId(key));
  }
  const int64_t expires = found->second.expires_seconds();
  if (expires != 0 && absl::ToUnixSeconds(date) >= expires) {
    return Error(Code::kUnauthenticated,
                 "token {} has expired; get another with 'evenfs token create'", TokenId(key));
  }
  Caller caller{.role = role, .scope = Scope{found->second.scope()}, .key = key};
  if (caller.is_mount()) caller.grant_key = grant_key_->Derive(key);
  return caller;
}

}  // namespace evenfs::rpc
