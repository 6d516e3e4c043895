#include "tools/flags/etcd_flags.h"

namespace evenfs::tools {

void AddEtcdFlags(const Command& command, server::EtcdFlags& flags, const std::string& help) {
  command.Optional("--etcd", "URL,...", flags.urls, help);
  command.Optional("--etcd-prefix", "KEY", flags.prefix,
                   "What the volume's keys there start with (default /evenfs/)");
  command.Optional("--etcd-ca", "FILE", flags.ca_file,
                   "The authority of etcd's certificates (default: the system's)");
  command.Optional("--etcd-cert", "FILE", flags.certificate_file, "A certificate to show to etcd");
  command.Optional("--etcd-key", "FILE", flags.key_file, "The private key for --etcd-cert");
  command.Optional("--etcd-user", "NAME", flags.user, "A user of etcd");
  command.Optional("--etcd-password-file", "FILE", flags.password_file,
                   "Holds the password for --etcd-user");
}

}  // namespace evenfs::tools
