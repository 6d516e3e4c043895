#include "common/crypto/certificate.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "absl/cleanup/cleanup.h"
#include "absl/time/clock.h"
#include "common/base/cautious_clock.h"
#include "common/base/ids.h"
#include "common/base/status.h"
#include "common/chunk/fingerprint.h"
#include "common/crypto/openssl.h"
#include "common/crypto/token.h"

namespace evenfs {
namespace {

using Bio = Owned<BIO, BIO_free>;
using Certificate = Owned<X509, X509_free>;
using KeyPair = Owned<EVP_PKEY, EVP_PKEY_free>;

Bio MemoryReader(std::string_view text) {
  return Bio(BIO_new_mem_buf(text.empty() ? "" : text.data(), static_cast<int>(text.size())));
}

template <typename Write>
std::string WriteToString(const Write& write) {
  const Bio bio(BIO_new(BIO_s_mem()));
  CHECK(write(bio.get()) == 1);
  std::string text(BIO_ctrl_pending(bio.get()), '\0');
  CHECK(BIO_read(bio.get(), text.data(), static_cast<int>(text.size())) > 0);
  return text;
}

// Without this callback, OpenSSL would ask for a passphrase on the terminal.
int NoPassphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*argument*/) { return -1; }

// NextCertificate and ParsePrivateKey return null on failure. They clear OpenSSL's error queue,
// because an error left there would fail a later TLS call.
Certificate NextCertificate(BIO* bio) {
  const absl::Cleanup clear = ERR_clear_error;
  return Certificate(PEM_read_bio_X509(bio, nullptr, NoPassphrase, nullptr));
}
KeyPair ParsePrivateKey(std::string_view text) {
  const absl::Cleanup clear = ERR_clear_error;
  return KeyPair(PEM_read_bio_PrivateKey(MemoryReader(text).get(), nullptr, NoPassphrase, nullptr));
}

KeyPair KeyPairOf(const Key& seed) {
  return KeyPair(
      EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, nullptr, Unsigned(seed.bytes()), Key::kSize));
}

absl::StatusOr<std::string> RawPublicKey(const EVP_PKEY* key) {
  std::string bytes(Key::kSize, '\0');
  size_t length = bytes.size();
  if (key != nullptr && EVP_PKEY_get_id(key) == EVP_PKEY_ED25519 &&
      EVP_PKEY_get_raw_public_key(key, Writable(bytes.data()), &length) == 1) {
    return bytes;
  }
  return absl::UnauthenticatedError("the certificate is not that of an evenfs token");
}

std::string PinOf(const X509* authority, const std::string& volume) {
  const std::string key = WriteToString(
      [&](BIO* bio) { return i2d_X509_PUBKEY_bio(bio, X509_get_X509_PUBKEY(authority)); });
  return std::string(Fingerprint::Of(key + volume).bytes().substr(0, Token::kPinBytes));
}

std::string SubjectPart(const X509* certificate, int nid) {
  std::array<char, 128> text{};
  const int length =
      X509_NAME_get_text_by_NID(X509_get_subject_name(certificate), nid, text.data(), text.size());
  return {text.data(), static_cast<size_t>(std::max(length, 0))};
}

std::string CommonName(pb::Role role) {
  return role == pb::ROLE_SERVER ? "evenfs server" : "evenfs node";
}

struct Subject {
  EVP_PKEY* key;
  std::string organization;
  std::string name;
  absl::Time until;
  std::vector<std::pair<int, const char*>> extensions;
};

// Accepts a certificate that is not valid yet. The pinned authority has evidently signed it
// already, so a date before its start only shows that some clock is or was wrong.
int IgnoreEarlyDate(int verified, X509_STORE_CTX* check) {
  return X509_STORE_CTX_get_error(check) == X509_V_ERR_CERT_NOT_YET_VALID ? 1 : verified;
}

// Returns the certificate in PEM, self-signed if `issuer` is null. It is valid from 1970 on, so
// that a wrong clock cannot make it seem too new.
std::string Sign(const Subject& subject, X509* issuer, EVP_PKEY* issuer_key) {
  const Certificate made(X509_new());
  if (issuer == nullptr) issuer = made.get();
  const auto add_name = [&](int nid, const std::string& text) {
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(made.get()), nid, MBSTRING_UTF8,
                                      Unsigned(text), static_cast<int>(text.size()), -1, 0) == 1;
  };
  CHECK(X509_set_version(made.get(), X509_VERSION_3) == 1 &&
        ASN1_INTEGER_set_uint64(X509_get_serialNumber(made.get()), RandomNumber() | 1) == 1 &&
        ASN1_TIME_set(X509_getm_notBefore(made.get()), 0) &&
        ASN1_TIME_set(X509_getm_notAfter(made.get()), absl::ToTimeT(subject.until)) &&
        add_name(NID_organizationName, subject.organization) &&
        add_name(NID_commonName, subject.name) &&
        X509_set_issuer_name(made.get(), X509_get_subject_name(issuer)) == 1 &&
        X509_set_pubkey(made.get(), subject.key) == 1);
  for (const auto& [nid, value] : subject.extensions) {
    const Owned<X509_EXTENSION, X509_EXTENSION_free> extension(
        X509V3_EXT_conf_nid(nullptr, nullptr, nid, value));
    CHECK(X509_add_ext(made.get(), extension.get(), -1) == 1);
  }
  // With a null digest, each kind of key uses its default, which for Ed25519 is none.
  CHECK(X509_sign(made.get(), issuer_key, nullptr) > 0);
  return WriteToString([&](BIO* bio) { return PEM_write_bio_X509(bio, made.get()); });
}

}  // namespace

std::string PublicKeyOf(const Key& seed) { return *RawPublicKey(KeyPairOf(seed).get()); }

std::string PrivateKeyOf(const Key& seed) {
  return WriteToString([&](BIO* bio) {
    return PEM_write_bio_PrivateKey(bio, KeyPairOf(seed).get(), nullptr, nullptr, 0, nullptr,
                                    nullptr);
  });
}

std::string SelfSignedCertificate(const Key& seed) {
  const KeyPair key = KeyPairOf(seed);
  return Sign({key.get(), "evenfs", "token", WallNow() + kCentury}, nullptr, key.get());
}

absl::StatusOr<std::string> PublicKeyIn(std::string_view certificates) {
  const absl::Cleanup clear = ERR_clear_error;
  const Certificate first = NextCertificate(MemoryReader(certificates).get());
  return RawPublicKey(first == nullptr ? nullptr : X509_get0_pubkey(first.get()));
}

pb::CertificateAuthority Signer::MakeAuthority(const std::string& volume) {
  const Key seed = Key::Random();
  const KeyPair key = KeyPairOf(seed);
  pb::CertificateAuthority authority;
  authority.set_key(PrivateKeyOf(seed));
  authority.set_certificate(
      Sign({key.get(),
            volume,
            "evenfs authority",
            WallNow() + kCentury,
            {{NID_basic_constraints, "critical,CA:TRUE"}, {NID_key_usage, "critical,keyCertSign"}}},
           nullptr, key.get()));
  return authority;
}

absl::StatusOr<Signer> Signer::Open(const pb::CertificateAuthority& authority, std::string volume) {
  const absl::Cleanup clear = ERR_clear_error;
  const Certificate certificate = NextCertificate(MemoryReader(authority.certificate()).get());
  const KeyPair key = ParsePrivateKey(authority.key());
  const auto refuse = [](std::string_view reason) {
    return Error(Code::kFailedPrecondition, "the authority's {}", reason);
  };
  if (certificate == nullptr) return refuse("certificate is not in PEM");
  if (key == nullptr) return refuse("key is not in PEM, or has a passphrase");
  if (X509_check_private_key(certificate.get(), key.get()) != 1)
    return refuse("key is not that of its certificate");
  if (X509_check_ca(certificate.get()) == 0) return refuse("certificate may not sign others");
  Signer signer;
  signer.authority_.set_key(authority.key());
  signer.authority_.set_certificate(
      WriteToString([&](BIO* bio) { return PEM_write_bio_X509(bio, certificate.get()); }));
  signer.pin_ = PinOf(certificate.get(), volume);
  signer.volume_ = std::move(volume);
  const absl::Status trial = VerifyCertificates(
      signer.Certify(PublicKeyOf(Key()), pb::ROLE_SERVER, WallNow() + absl::Hours(1)), signer.pin_,
      pb::ROLE_SERVER);
  if (!trial.ok()) return refuse("certificates would be refused: " + Message(trial));
  return signer;
}

std::string Signer::Certify(std::string_view public_key, pb::Role role, absl::Time until) const {
  const KeyPair key(EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, nullptr, Unsigned(public_key),
                                                public_key.size()));
  const Subject subject{
      key.get(),
      volume_,
      CommonName(role),
      until,
      {{NID_basic_constraints, "critical,CA:FALSE"}, {NID_ext_key_usage, "serverAuth"}}};
  return Sign(subject, NextCertificate(MemoryReader(authority_.certificate()).get()).get(),
              ParsePrivateKey(authority_.key()).get()) +
         authority_.certificate();
}

absl::Status VerifyCertificates(std::string_view certificates, std::string_view pin,
                                pb::Role role) {
  const absl::Cleanup clear = ERR_clear_error;
  const Bio bio = MemoryReader(certificates);
  const Certificate peer = NextCertificate(bio.get());
  const Certificate authority = NextCertificate(bio.get());
  if (peer == nullptr || authority == nullptr ||
      PinOf(authority.get(), SubjectPart(peer.get(), NID_organizationName)) != pin) {
    return absl::UnauthenticatedError(
        "the token is for another volume; check the address, or give a token of this one");
  }
  const Owned<X509_STORE, X509_STORE_free> trusted(X509_STORE_new());
  const Owned<X509_STORE_CTX, X509_STORE_CTX_free> check(X509_STORE_CTX_new());
  // The pinned authority is trusted whether or not it is a root.
  CHECK(X509_STORE_set_flags(trusted.get(), X509_V_FLAG_PARTIAL_CHAIN) == 1 &&
        X509_STORE_add_cert(trusted.get(), authority.get()) == 1 &&
        X509_STORE_CTX_init(check.get(), trusted.get(), peer.get(), nullptr) == 1);
  X509_STORE_CTX_set_time(check.get(), 0, absl::ToTimeT(CautiousNow().earliest));
  X509_STORE_CTX_set_verify_cb(check.get(), IgnoreEarlyDate);
  if (X509_verify_cert(check.get()) != 1) {
    return Error(Code::kUnauthenticated, "its certificate does not hold ({}); check both clocks",
                 X509_verify_cert_error_string(X509_STORE_CTX_get_error(check.get())));
  }
  if (SubjectPart(peer.get(), NID_commonName) == CommonName(role)) return absl::OkStatus();
  return Error(Code::kUnauthenticated, "it is not an {}; check the address", CommonName(role));
}

}  // namespace evenfs
