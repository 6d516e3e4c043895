#include "common/rpc/tls.h"

#include <grpc/grpc_security.h>
#include <grpcpp/security/tls_credentials_options.h>

#include "common/rpc/settings.h"

namespace evenfs::rpc {
namespace {

namespace tls = grpc::experimental;

class PinVerifier final : public tls::ExternalCertificateVerifier {
 public:
  PinVerifier(std::string pin, pb::Role peer) : pin_(std::move(pin)), peer_(peer) {}

  bool Verify(tls::TlsCustomVerificationCheckRequest* request,
              std::function<void(grpc::Status)> /*later*/, grpc::Status* result) override {
    const grpc::string_ref chain = request->peer_cert_full_chain();
    *result = ToGrpc(VerifyCertificates({chain.data(), chain.size()}, pin_, peer_));
    return true;
  }
  void Cancel(tls::TlsCustomVerificationCheckRequest* /*request*/) override {}

 private:
  const std::string pin_;
  const pb::Role peer_;
};

// Only gRPC's C interface can take a new certificate from memory.
class RenewingCredentials final : public grpc::ServerCredentials {
 public:
  explicit RenewingCredentials(const AccessControl& access_control)
      : access_control_(access_control),
        core_(grpc_ssl_server_credentials_create_with_options(
            grpc_ssl_server_credentials_create_options_using_config_fetcher(
                GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_BUT_DONT_VERIFY, Fetch, this))) {}
  ~RenewingCredentials() override { grpc_server_credentials_release(core_); }

  void SetAuthMetadataProcessor(
      const std::shared_ptr<grpc::AuthMetadataProcessor>& /*processor*/) override {
    InvariantBroken("only AccessControl admits calls", __FILE__, __LINE__);
  }

 private:
  int AddPortToServer(const std::string& address, grpc_server* server) override {
    return grpc_server_add_http2_port(server, address.c_str(), core_);
  }

  // gRPC calls this for one connection at a time.
  static grpc_ssl_certificate_config_reload_status Fetch(
      void* argument, grpc_ssl_server_certificate_config** config) {
    auto& self = *static_cast<RenewingCredentials*>(argument);
    std::string latest = self.access_control_.Certificates();
    if (latest == self.given_) return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
    self.given_ = std::move(latest);
    const grpc_ssl_pem_key_cert_pair pair{self.access_control_.credentials()->private_key.c_str(),
                                          self.given_.c_str()};
    // gRPC requires root certificates here, although it never consults them.
    *config = grpc_ssl_server_certificate_config_create(self.given_.c_str(), &pair, 1);
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
  }

  const AccessControl& access_control_;
  std::string given_;
  grpc_server_credentials* const core_;
};

}  // namespace

std::shared_ptr<grpc::ChannelCredentials> TlsForCalling(const Credentials& credentials,
                                                        pb::Role peer) {
  tls::TlsChannelCredentialsOptions options;
  // The root certificate is never consulted, but without one gRPC would load all the system's
  // roots.
  options.set_certificate_provider(std::make_shared<tls::StaticDataCertificateProvider>(
      credentials.certificate,
      std::vector<tls::IdentityKeyCertPair>{{credentials.private_key, credentials.certificate}}));
  options.watch_root_certs();
  options.watch_identity_key_cert_pairs();
  // The peer is verified against the pin, instead of by root certificates and host names.
  options.set_verify_server_certs(false);
  options.set_check_call_host(false);
  options.set_certificate_verifier(
      tls::ExternalCertificateVerifier::Create<PinVerifier>(credentials.pin, peer));
  return tls::TlsCredentials(options);
}

std::shared_ptr<grpc::ServerCredentials> TlsForServing(const AccessControl& access_control) {
  return std::make_shared<RenewingCredentials>(access_control);
}

std::optional<std::string> TlsFailureIn(const std::string& message) {
  if (message.find("Custom verification check failed") != std::string::npos)
    return message.substr(message.rfind(": ") + 2);
  if (message.find("wrong version number") != std::string::npos)
    return "it does not speak TLS; if it runs with --insecure, give that too";
  return std::nullopt;
}

}  // namespace evenfs::rpc
