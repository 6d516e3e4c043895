#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/time/time.h"
#include "common/base/units.h"
#include "common/rpc/address.h"

namespace evenfs::server {

// As they were typed.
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
  // Reads the files. Nothing if no flag is given.
  static absl::StatusOr<std::optional<EtcdOptions>> Parse(const EtcdFlags& flags);

  std::vector<rpc::Address> members;
  std::string prefix = "/evenfs/";
  bool tls = false;
  // In PEM. Without the first, the system's authorities count.
  std::string authority;
  std::string certificate;
  std::string key;
  std::string user;
  std::string password;
  absl::Duration lease = absl::Seconds(4);
  uint64_t log_bytes = 64 * kMiB;
};

}  // namespace evenfs::server
