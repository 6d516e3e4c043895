#include <spdlog/spdlog.h>

#include "common/base/status.h"
#include "common/crypto/secret_file.h"
#include "common/process/signals.h"
#include "common/text/quantities.h"
#include "server/failover/replicated_server.h"
#include "server/service/meta_server.h"
#include "tools/flags/etcd_flags.h"
#include "tools/flags/shared_flags.h"
#include "tools/http/site.h"
#include "tools/run/process.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct MetaFlags {
  std::string data;
  std::string listen;
  server::VolumeFlags volume;
  server::MaintenanceFlags maintenance;
  bool no_deltas = false;
  KeyFlag key;
  ImportKeyFlag import_key;
  SecurityFlags security;
  HttpFlags http;
  server::EtcdFlags etcd;
  std::optional<std::string> advertise;
  std::optional<std::string> ca_certificate;
  std::optional<std::string> ca_key;
  std::optional<std::string> certificate_lifetime;
  bool new_admin_token = false;
};

absl::StatusOr<std::optional<server::AuthorityOptions>> ParseAuthority(const MetaFlags& flags,
                                                                       const rpc::Address& listen) {
  if (flags.security.insecure() || listen.is_unix()) {
    if (!flags.ca_certificate && !flags.ca_key && !flags.certificate_lifetime &&
        !flags.new_admin_token)
      return std::nullopt;
    return absl::InvalidArgumentError(
        "certificates and tokens are for TLS; listen on TCP, and leave --insecure out");
  }
  server::AuthorityOptions options{.new_admin_token = flags.new_admin_token};
  if (flags.ca_certificate.has_value() != flags.ca_key.has_value())
    return absl::InvalidArgumentError("give both --ca-cert and --ca-key, or neither");
  if (flags.ca_key) {
    pb::CertificateAuthority& brought = options.brought.emplace();
    ASSIGN_OR_RETURN(*brought.mutable_certificate(), ReadSecretFile(*flags.ca_certificate));
    ASSIGN_OR_RETURN(*brought.mutable_key(), ReadSecretFile(*flags.ca_key));
  }
  if (flags.certificate_lifetime) {
    const absl::Duration lifetime =
        ParseDuration(*flags.certificate_lifetime).value_or(absl::ZeroDuration());
    if (lifetime < absl::Seconds(5) || lifetime > absl::Hours(3650 * 24))
      return absl::InvalidArgumentError("--certificate-lifetime is a time from 5s to 3650d");
    options.certificate_lifetime = lifetime;
  }
  return options;
}

absl::StatusOr<ExitCode> ServeReplicated(const MetaFlags& flags,
                                         server::ReplicatedServerOptions options) {
  ASSIGN_OR_RETURN(const std::optional<Token> token, flags.security.FindToken());
  if (token && options.server.authority)
    options.credentials = std::make_shared<rpc::Credentials>(*token);
  if (!options.etcd.tls && options.server.authority)
    spdlog::warn("etcd is reached without TLS, so whoever can reach it can stop the volume");
  RETURN_IF_ERROR(PrepareToServe());
  ASSIGN_OR_RETURN(auto port, HttpSite::Bind(flags.http));
  ASSIGN_OR_RETURN(const auto replicated, server::ReplicatedServer::Start(options, IsStopPending));
  const auto site = HttpSite::Serve(
      std::move(port),
      {.volume = std::bind_front(&server::ReplicatedServer::Describe, replicated.get())});
  spdlog::info("a metadata server of volume {} is listening on {}", replicated->volume(),
               options.server.listen.ToString());
  TellSystemdReady();
  AwaitStopSignal();
  return ExitCode::kDone;
}

absl::StatusOr<ExitCode> ServeMeta(const MetaFlags& flags) {
  RETURN_IF_ERROR(server::ParseVolumeFlags(flags.volume).status());
  ASSIGN_OR_RETURN(const rpc::Address listen, rpc::Address::Parse(flags.listen));
  server::MetaOptions options{.directory = flags.data, .listen = listen, .volume = flags.volume};
  options.no_deltas = flags.no_deltas;
  options.advertised_host = flags.advertise.value_or("");
  ASSIGN_OR_RETURN(options.maintenance, server::MaintenanceOptions::Parse(flags.maintenance));
  ASSIGN_OR_RETURN(options.authority, ParseAuthority(flags, listen));
  ASSIGN_OR_RETURN(options.key_file, flags.key.Read());
  ASSIGN_OR_RETURN(options.imported_key, flags.import_key.Read(options.key_file));
  ASSIGN_OR_RETURN(const auto etcd, server::EtcdOptions::Parse(flags.etcd));
  if (etcd) return ServeReplicated(flags, {options, *etcd});
  RETURN_IF_ERROR(PrepareToServe());
  ASSIGN_OR_RETURN(auto port, HttpSite::Bind(flags.http));
  ASSIGN_OR_RETURN(const auto server, server::MetaServer::Start(options));
  const auto site = HttpSite::Serve(
      std::move(port), {.volume = std::bind_front(&server::MetaServer::Describe, server.get())});
  spdlog::info("the metadata server of volume {} is listening on {}", server->volume().id(),
               server->address().ToString());
  TellSystemdReady();
  AwaitStopSignal();
  return ExitCode::kDone;
}

}  // namespace

void AddServeMeta(const Command& parent) {
  const Command command = parent.Verb(
      "meta", "Run the metadata server, which keeps the directory tree and data locations",
      "The first start makes the volume and its certificate authority, stores its options, and\n"
      "writes admin.token in --data. It stops cleanly on SIGTERM.\n\n"
      "Example:\n  evenfs serve meta --data /srv/meta --listen :7400 --code 4+2");
  auto flags = std::make_shared<MetaFlags>();
  command.Required("--data", "DIR", flags->data, "Holds the metadata");
  command.Required("--listen", "ADDR", flags->listen, "HOST:PORT, :PORT or unix:PATH");
  AddVolumeFlags(command, flags->volume);
  flags->key.AddTo(command, "Encrypts a new volume; later starts do not need it");
  flags->import_key.AddTo(command);
  AddNoDeltasFlag(command, flags->no_deltas);
  AddMaintenanceFlags(command, flags->maintenance);
  command.Optional("--ca-cert", "FILE", flags->ca_certificate,
                   "Your own authority's certificate, in PEM");
  command.Optional("--ca-key", "FILE", flags->ca_key, "The private key for --ca-cert");
  command.Optional("--certificate-lifetime", "TIME", flags->certificate_lifetime,
                   "How long server and node certificates are valid (default 30d)");
  command.Flag("--new-admin-token", flags->new_admin_token, "Write another admin.token");
  AddEtcdFlags(command, flags->etcd,
               "Be one of several servers, which elect a leader in this etcd");
  command.Optional("--etcd-lease", "TIME", flags->etcd.lease,
                   "How long a silent leader keeps its place (default 4s)");
  command.Optional("--etcd-log-size", "SIZE", flags->etcd.log_size,
                   "How much of the latest commits etcd keeps (default 64M)");
  command.Optional(
      "--advertise", "HOST", flags->advertise,
      "The host that other machines dial (default: that of --listen, or this machine's name)");
  flags->security.AddTo(
      command, "An admin token, for a new server that joins others (default: $EVENFS_TOKEN)");
  flags->http.AddTo(command);
  command.OnRun([flags] { return ServeMeta(*flags); });
}

}  // namespace evenfs::tools
