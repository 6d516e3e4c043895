#include "absl/strings/escaping.h"
#include "common/crypto/certificate.h"
#include "common/crypto/chunk_cipher.h"
#include "common/crypto/key_file.h"
#include "common/crypto/secret_file.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

// Stored volumes depend on these two. The values are from another implementation.
TEST(Key, DerivesByHmacSha256AndOpensAes256Gcm) {
  const Key zeros = Must(Key::From(std::string(32, '\0')));
  EXPECT_EQ(absl::BytesToHexString(std::string(zeros.Derive("").bytes())),
            "b613679a0814d9ec772f95d778c35fc5ff1697c493715653c6c712144292c5ad");
  const std::string encrypted = std::string(12, '\0') + absl::HexStringToBytes(
                                                            "cea7403d4d606b6e074ec5d3baf39d18"
                                                            "d0d1c8a799996bf0265b98b5d48ab919");
  EXPECT_EQ(Must(zeros.Decrypt(encrypted, "")).view(), std::string(16, '\0'));
}

TEST(Key, OpensOnlyExactlyWhatItSealed) {
  const Key key = Key::Random();
  const std::string encrypted = key.Encrypt("plain", "context");
  EXPECT_EQ(Must(key.Decrypt(encrypted, "context")).view(), "plain");
  EXPECT_NE(key.Encrypt("plain", "context").substr(0, 12), encrypted.substr(0, 12));
  const auto is_refused = FailsWith(Code::kDataLoss, "");
  EXPECT_THAT(key.Decrypt(encrypted, "another"), is_refused);
  EXPECT_THAT(Key::Random().Decrypt(encrypted, "context"), is_refused);
  for (size_t at = 0; at < encrypted.size(); ++at) {
    std::string flipped = encrypted;
    flipped[at] ^= 1;
    EXPECT_THAT(key.Decrypt(flipped, "context"), is_refused);
    EXPECT_THAT(key.Decrypt(encrypted.substr(0, at), "context"), is_refused);
  }
}

TEST(ChunkCipher, AChunkOpensOnlyUnderItsOwnNameAndKey) {
  const ChunkCipher cipher(Key::Random());
  const ChunkCipher other(Key::Random());
  for (const std::string& content : {Random().Bytes(5000), Random().Text(5000)}) {
    const Fingerprint plain = Fingerprint::Of(content);
    const Fingerprint name = cipher.KeyedFingerprint(plain);
    EXPECT_NE(name, other.KeyedFingerprint(plain));
    const PackedChunk chunk = cipher.Encrypt(name, PackChunk(content, 3));
    EXPECT_EQ(chunk.bytes.size(), PackChunk(content, 3).bytes.size() + Key::kEncryptionOverhead);
    EXPECT_EQ(Must(cipher.Unpack(name, chunk.bytes, chunk.location)).view(), content);
    EXPECT_FALSE(cipher.Unpack(plain, chunk.bytes, chunk.location).ok());
    EXPECT_FALSE(other.Unpack(name, chunk.bytes, chunk.location).ok());
    // Nor can a server slip in a chunk that was never sealed.
    const PackedChunk bare = PackChunk(content, 3);
    EXPECT_FALSE(cipher.Unpack(name, bare.bytes, bare.location).ok());
  }
}

TEST(SecretFile, IsTheSameHoweverAnEditorSavedIt) {
  const TempDirectory scratch;
  using namespace std::string_literals;
  for (const std::string& saved : {"a\nb"s, "\xef\xbb\xbf\x61\r\nb\r\n"s, "\n a\nb \n\n"s,
                                   "\xff\xfe\x61\0\r\0\n\0b\0"s, "\xfe\xff\0a\0\n\0b"s}) {
    WriteFile(scratch / "file", saved);
    EXPECT_EQ(Must(ReadSecretFile(scratch / "file")), "a\nb");
  }
  EXPECT_FALSE(ReadSecretFile("/dev/zero").ok());
  EXPECT_FALSE(ReadSecretFile(scratch.path()).ok());
}

TEST(KeyFile, RefusesACostThatWouldExhaustTheMachine) {
  const TempDirectory scratch;
  WriteFile(scratch / "key", "a passphrase that is long enough");
  const KeyFile file = Must(KeyFile::Read(scratch / "key"));
  const Key key = Key::Random();
  pb::WrappedKey wrapped = file.Wrap(key);
  EXPECT_TRUE(Must(file.Unwrap(wrapped)).Equals(key.bytes()));
  for (const uint32_t cost : {0, 40, 64, 1000}) {
    wrapped.set_log2_cost(cost);
    EXPECT_FALSE(file.Unwrap(wrapped).ok());
  }
}

TEST(Certificate, HoldsForOneVolumeOneRoleAndItsTime) {
  const pb::CertificateAuthority authority = Signer::MakeAuthority("volume");
  const Signer signer = Must(Signer::Open(authority, "volume"));
  const std::string key = PublicKeyOf(Key::Random());
  const absl::Time later = absl::Now() + absl::Hours(1);
  const std::string nodes = signer.Certify(key, pb::ROLE_NODE, later);
  EXPECT_EQ(VerifyCertificates(nodes, signer.pin(), pb::ROLE_NODE), absl::OkStatus());
  EXPECT_EQ(Must(PublicKeyIn(nodes)), key);

  const auto is_refused = FailsWith(Code::kUnauthenticated, "");
  EXPECT_THAT(VerifyCertificates(nodes, signer.pin(), pb::ROLE_SERVER), is_refused);
  const std::string strangers = Must(Signer::Open(Signer::MakeAuthority("volume"), "volume"))
                                    .Certify(key, pb::ROLE_NODE, later);
  for (const std::string& shown :
       {signer.Certify(key, pb::ROLE_NODE, absl::Now() - absl::Minutes(1)),
        Must(Signer::Open(authority, "sibling")).Certify(key, pb::ROLE_NODE, later), strangers,
        strangers.substr(0, strangers.rfind("-----BEGIN")) + authority.certificate(),
        authority.certificate() + authority.certificate(), std::string("junk")})
    EXPECT_THAT(VerifyCertificates(shown, signer.pin(), pb::ROLE_NODE), is_refused);
}

}  // namespace
}  // namespace evenfs::test
