#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/time/time.h"
#include "common/base/units.h"
#include "common/rpc/address.h"

namespace evenfs::server {

// The etcd flags, as given on the command line.
struct EtcdFlags {
  std::optional<std::string> urls;
  std::optional<std::string> prefix;
  std::optional<std::string> ca_file;
  std::optional<std::string> certificate_file;
  std::optional<std::string> key_file;
  std::optional<std::string> user;
  std::optional<std::string> password_file;
  std::optional<std::string> lease;
  std::optional<std::string> log_size;

  bool operator==(const EtcdFlags&) const = default;
};

struct EtcdOptions {
  // Also reads the files that the flags refer to. Returns nullopt if no flag is given.
  static absl::StatusOr<std::optional<EtcdOptions>> Parse(const EtcdFlags& flags);

  std::vector<rpc::Address> members;
  std::string prefix = "/evenfs/";
  bool tls = false;
  // These three are in PEM. If `authority` is empty, the system's authorities are trusted.
  std::string authority;
  std::string certificate;
  std::string key;
  std::string user;
  std::string password;
  absl::Duration lease = absl::Seconds(4);
  uint64_t log_bytes = 64 * kMiB;
};

}  // namespace evenfs::server
