#include "server/auth/authority.h"

#include <spdlog/spdlog.h>

#include "server/auth/secrets.h"
#include "server/auth/tokens.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kAuthorityContext = "authority";

absl::StatusOr<Key> OpenMasterKey(const Path& directory, bool is_new) {
  ASSIGN_OR_RETURN(pb::ServerSecrets secrets, ReadSecrets(directory));
  if (is_new) {
    secrets.set_master_key(std::string(Key::Random().bytes()));
    RETURN_IF_ERROR(WriteSecrets(directory, secrets));
  }
  return RequireSecret(directory, secrets.master_key());
}

absl::StatusOr<pb::CertificateAuthority> OpenStored(const pb::WrappedKey& stored,
                                                    const Key& master_key) {
  const auto plain =
      master_key.Derive(kAuthorityContext).Decrypt(stored.encrypted(), kAuthorityContext);
  RETURN_IF_ERROR(Annotate(plain.status(), "the volume's authority"));
  return ParseRecord<pb::CertificateAuthority>(keys::kAuthority, plain->view());
}

absl::Status StoreAuthority(Metadata& metadata, const pb::CertificateAuthority& authority,
                            const Key& master_key) {
  pb::WrappedKey stored;
  stored.set_encrypted(master_key.Derive(kAuthorityContext)
                           .Encrypt(authority.SerializeAsString(), kAuthorityContext));
  return metadata.Commit([&](Transaction& transaction) {
    transaction.Put(std::string(keys::kAuthority), stored);
    return absl::OkStatus();
  });
}

}  // namespace

Authority::Authority(Metadata& metadata, const Key& master_key, Signer signer,
                     const AuthorityOptions& options)
    : metadata_(metadata),
      master_key_(master_key),
      signer_(std::move(signer)),
      lifetime_(options.certificate_lifetime),
      owner_token_(options.has_owner_token
                       ? std::optional(Token{signer_.pin(), master_key.Derive("owner")})
                       : std::nullopt),
      access_control_(
          std::make_shared<rpc::Credentials>(Token{signer_.pin(), master_key.Derive("server")}),
          [this] { return OwnCertificates(); }) {
  access_control_.TrustUntil(absl::InfiniteFuture());
}

absl::StatusOr<std::unique_ptr<Authority>> Authority::Open(Metadata& metadata,
                                                           const Path& directory,
                                                           const AuthorityOptions& options) {
  const std::string& volume = metadata.volume().id();
  if (options.brought) RETURN_IF_ERROR(Signer::Open(*options.brought, volume).status());
  ASSIGN_OR_RETURN(const auto stored, metadata.Snapshot()->Find<pb::WrappedKey>(keys::kAuthority));
  ASSIGN_OR_RETURN(const Key master_key, OpenMasterKey(directory, !stored));
  ASSIGN_OR_RETURN(const pb::CertificateAuthority before,
                   stored ? OpenStored(*stored, master_key)
                          : options.brought.value_or(Signer::MakeAuthority(volume)));
  pb::CertificateAuthority now = before;
  if (options.brought) now.set_certificate(options.brought->certificate());
  absl::StatusOr<Signer> signer = Signer::Open(now, volume);
  if (!signer.ok() && options.brought) {
    return absl::FailedPreconditionError(
        "the volume has another authority, which all its tokens pin; leave --ca-cert and --ca-key "
        "out, or give a certificate for the same key");
  }
  RETURN_IF_ERROR(signer.status());
  if (!stored || now.certificate() != before.certificate())
    RETURN_IF_ERROR(StoreAuthority(metadata, now, master_key));

  std::unique_ptr<Authority> authority(
      new Authority(metadata, master_key, *std::move(signer), options));
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(*metadata.Snapshot()));
  RETURN_IF_ERROR(tokens.empty() || options.new_admin_token
                      ? authority->WriteAdminToken(directory / "admin.token")
                      : authority->Publish());
  return authority;
}

// Writes the file before it commits the token, so that the volume never has an admin token that
// nobody holds.
absl::Status Authority::WriteAdminToken(const Path& path) {
  const Token token{signer_.pin(), Key::Random()};
  // An existing file is replaced only once the new token works.
  const Path draft = LocalDisk().Open(path).ok() ? Path(path.string() + ".new") : path;
  RETURN_IF_ERROR(LocalDisk().WriteAtomically(draft, token.ToString() + "\n"));
  pb::CreateTokenRequest request;
  request.set_key(token.PublicKey());
  request.set_role(pb::ROLE_ADMIN);
  request.set_recovery_key(std::string(token.recovery_key().bytes()));
  RETURN_IF_ERROR(CreateToken(request).status());
  RETURN_IF_ERROR(LocalDisk().Rename(draft, path));
  RETURN_IF_ERROR(LocalDisk().SyncDirectory(path.parent_path()));
  spdlog::info("wrote the admin token to {}; keep a copy elsewhere, for 'evenfs recover' needs it",
               path.string());
  return absl::OkStatus();
}

absl::Status Authority::Publish() {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(*metadata_.Snapshot()));
  access_list_.Clear();
  access_list_.set_version(RandomNumber() | 1);
  access_list_.set_grant_key(std::string(master_key_.Derive("grants").bytes()));
  for (const pb::TokenRecord& token : tokens) *access_list_.add_admitted() = token.access();
  pb::AccessEntry& own = *access_list_.add_admitted();
  own.set_key(access_control_.credentials()->public_key);
  own.set_role(pb::ROLE_SERVER);
  if (owner_token_) {
    pb::AccessEntry& owner = *access_list_.add_admitted();
    owner.set_key(owner_token_->PublicKey());
    owner.set_role(pb::ROLE_ADMIN);
  }
  access_control_.Admit(access_list_);
  return absl::OkStatus();
}

std::string Authority::OwnCertificates() {
  const absl::MutexLock lock(&mutex_);
  const absl::Time now = CautiousNow().latest;
  if (now >= renewal_) {
    certificates_ = signer_.Certify(access_control_.credentials()->public_key, pb::ROLE_SERVER,
                                    now + lifetime_);
    renewal_ = now + lifetime_ / 2;
  }
  return certificates_;
}

absl::Status Authority::FollowClock() {
  {
    const absl::MutexLock lock(&mutex_);
    const absl::Duration offset = CautiousNow().latest - MonotonicNow();
    if (offset - std::exchange(clock_offset_, offset) < lifetime_ / 4) return absl::OkStatus();
  }
  return Publish();  // Nodes fetch a new certificate with each new list.
}

pb::NodeCredentials Authority::IssueCredentials(std::string_view public_key) const {
  pb::NodeCredentials node_credentials;
  node_credentials.set_certificates(
      signer_.Certify(public_key, pb::ROLE_NODE, CautiousNow().latest + lifetime_));
  node_credentials.set_renew_after_ms(absl::ToInt64Milliseconds(lifetime_ / 2));
  const absl::MutexLock lock(&mutex_);
  *node_credentials.mutable_access_list() = access_list_;
  return node_credentials;
}

absl::StatusOr<pb::TokenRecord> Authority::CreateToken(
    const pb::CreateTokenRequest& request,
    const std::function<absl::Status(Transaction&)>& prepare) {
  absl::StatusOr<pb::TokenRecord> token;
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    if (prepare) RETURN_IF_ERROR(prepare(transaction));
    return (token = AddToken(transaction, request, master_key_)).status();
  }));
  RETURN_IF_ERROR(Publish());
  return token;
}

absl::StatusOr<pb::TokenRecord> Authority::RevokeToken(const std::string& which) {
  absl::StatusOr<pb::TokenRecord> token;
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    return (token = RemoveToken(transaction, which)).status();
  }));
  RETURN_IF_ERROR(Publish());
  return token;
}

}  // namespace evenfs::server
