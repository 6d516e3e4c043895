#include "server/failover/etcd/options.h"

#include "absl/strings/str_split.h"
#include "common/base/status.h"
#include "common/crypto/secret_file.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::server {
namespace {

absl::Status ParseUrls(const std::string& urls, EtcdOptions& options) {
  for (const std::string& typed : std::vector<std::string>(absl::StrSplit(urls, ','))) {
    std::string url = Normalize(typed);
    if (url.ends_with('/')) url.pop_back();
    const bool tls = url.starts_with("https://");
    const auto address =
        rpc::Address::Parse(tls || url.starts_with("http://") ? url.substr(tls ? 8 : 7) : "");
    if (!address.ok() || address->is_unix() || address->is_wildcard() || address->port() == 0) {
      return Error(Code::kInvalidArgument, "--etcd takes URLs like https://HOST:2379, and not '{}'",
                   Printable(typed));
    }
    if (!options.members.empty() && tls != options.tls)
      return absl::InvalidArgumentError("--etcd's URLs must be all https, or all http");
    options.tls = tls;
    options.members.push_back(*address);
  }
  return absl::OkStatus();
}

absl::Status ReadEtcdFiles(const EtcdFlags& flags, EtcdOptions& options) {
  if (flags.certificate_file.has_value() != flags.key_file.has_value())
    return absl::InvalidArgumentError("give both --etcd-cert and --etcd-key, or neither");
  if (flags.user.has_value() != flags.password_file.has_value())
    return absl::InvalidArgumentError("give both --etcd-user and --etcd-password-file, or neither");
  if (!options.tls && (flags.ca_file || flags.key_file))
    return absl::InvalidArgumentError("--etcd-ca and --etcd-cert are for https:// URLs");
  options.user = flags.user.value_or("");
  for (const auto& [file, content] : {std::pair(flags.ca_file, &options.authority),
                                      {flags.certificate_file, &options.certificate},
                                      {flags.key_file, &options.key},
                                      {flags.password_file, &options.password}}) {
    if (!file) continue;
    ASSIGN_OR_RETURN(*content, ReadSecretFile(*file));
    if (content != &options.password && content->find("-----BEGIN ") == std::string::npos)
      return Error(Code::kInvalidArgument, "{} is not in PEM", *file);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::optional<EtcdOptions>> EtcdOptions::Parse(const EtcdFlags& flags) {
  if (flags == EtcdFlags()) return std::nullopt;
  if (!flags.urls) return absl::InvalidArgumentError("the flags for etcd need --etcd URL,...");
  EtcdOptions options;
  RETURN_IF_ERROR(ParseUrls(*flags.urls, options));
  RETURN_IF_ERROR(ReadEtcdFiles(flags, options));
  options.prefix = flags.prefix.value_or(options.prefix);
  if (!options.prefix.ends_with('/')) options.prefix += '/';
  if (flags.lease) options.lease = ParseDuration(*flags.lease).value_or(absl::ZeroDuration());
  if (options.lease < absl::Seconds(2) || options.lease > absl::Minutes(1))
    return absl::InvalidArgumentError("--etcd-lease is a time from 2s to 60s");
  if (flags.log_size) options.log_bytes = ParseSize(*flags.log_size).value_or(0);
  if (options.log_bytes < kMiB || options.log_bytes > 4 * kGiB)
    return absl::InvalidArgumentError("--etcd-log-size is a size from 1M to 4G");
  return options;
}

}  // namespace evenfs::server
