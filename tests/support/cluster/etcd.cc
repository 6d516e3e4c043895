#include "tests/support/cluster/etcd.h"

#include "absl/strings/str_join.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

std::string PortOf(const ReservedPort& port) {
  return port.address().substr(port.address().find(':'));
}

}  // namespace

Etcd::Etcd(bool secure, Words flags) : secure_(secure), flags_(std::move(flags)) {
  if (secure_) MakeCertificate();
  Wipe();
  if (!secure_) return;
  WriteFile(scratch_ / "password", "\xef\xbb\xbfsesame\r\n");
  for (const Words& step :
       {Words{"user", "add", "root:secret"},
        {"user", "grant-role", "root", "root"},
        {"user", "add", "evenfs:sesame"},
        {"role", "add", "evenfs"},
        {"role", "grant-permission", "evenfs", "--prefix", "readwrite", "/evenfs/"},
        {"user", "grant-role", "evenfs", "evenfs"},
        {"auth", "enable"}}) {
    MustSucceed(Control(step));
  }
  login_ = {"--user", "root:secret"};
}

// It is its own authority, and serves both ends.
void Etcd::MakeCertificate() const {
  MustRun({"openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt",
           "ec_paramgen_curve:P-256", "-subj", "/CN=nobody", "-addext",
           "subjectAltName=IP:127.0.0.1,IP:127.0.1.1,IP:127.0.1.2,IP:127.0.1.3", "-keyout",
           scratch_ / "key", "-out", scratch_ / "pem"});
}

std::string Etcd::Urls(const std::string& host) const {
  Words urls;
  for (const ReservedPort& port : client_ports_)
    urls.push_back((secure_ ? "https://" : "http://") + host + PortOf(port));
  return absl::StrJoin(urls, ",");
}

Words Etcd::Flags(int client) const {
  Words flags = {"--etcd", Urls(HostFor(client))};
  if (!secure_) return flags;
  return flags + Words{"--etcd-ca",          scratch_ / "pem", "--etcd-cert",
                       scratch_ / "pem",     "--etcd-key",     scratch_ / "key",
                       "--etcd-user",        "evenfs",         "--etcd-password-file",
                       scratch_ / "password"};
}

void Etcd::Start(int member) {
  Words peers;
  for (int each = 0; each < 3; ++each)
    peers.push_back(fmt::format("{}=http://{}", each, peer_ports_.at(each).address()));
  const std::string name = std::to_string(member);
  const std::string peer = "http://" + peer_ports_.at(member).address();
  const std::string scheme = secure_ ? "https://" : "http://";
  const Words tls = {"--cert-file",        scratch_ / "pem",    "--key-file",
                     scratch_ / "key",     "--trusted-ca-file", scratch_ / "pem",
                     "--client-cert-auth", "--bcrypt-cost",     "4"};
  members_.at(member) = std::make_unique<Process>(
      Words{"etcd", "--name", name, "--data-dir", scratch_ / name, "--initial-cluster",
            absl::StrJoin(peers, ","), "--listen-peer-urls", peer, "--initial-advertise-peer-urls",
            peer, "--listen-client-urls", scheme + "0.0.0.0" + PortOf(client_ports_.at(member)),
            "--advertise-client-urls", scheme + client_ports_.at(member).address()} +
      flags_ + (secure_ ? tls : Words()));
}

void Etcd::AwaitQuorum() const {
  Eventually([&] { return Control({"get", "nothing"}).exit_code == 0; });
}

void Etcd::Wipe() {
  for (int member = 0; member < 3; ++member) {
    Kill(member);
    remove_all(scratch_ / std::to_string(member));
  }
  for (int member = 0; member < 3; ++member) Start(member);
  AwaitQuorum();
}

int Etcd::Leader() const {
  int leader = -1;
  Eventually([&] {
    const Outcome outcome = Control({"endpoint", "status", "--write-out", "json"});
    if (outcome.exit_code != 0) return false;
    const nlohmann::json members = nlohmann::json::parse(outcome.output);
    for (int member = 0; member < 3; ++member) {
      const nlohmann::json& status = members[member]["Status"];
      if (status.value("leader", nlohmann::json()) == status["header"]["member_id"])
        leader = member;
    }
    return leader >= 0;
  });
  return leader;
}

Outcome Etcd::Control(const Words& arguments) const {
  const Words tls = {"--cacert",       scratch_ / "pem", "--cert",
                     scratch_ / "pem", "--key",          scratch_ / "key"};
  return RunCommand(Words{"etcdctl", "--endpoints", Urls("127.0.0.1")} + login_ +
                    (secure_ ? tls : Words()) + arguments);
}

}  // namespace evenfs::test
