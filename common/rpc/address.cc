#include "common/rpc/address.h"

#include <arpa/inet.h>

#include <array>
#include <filesystem>
#include <optional>
#include <regex>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "common/base/status.h"
#include "common/io/disk.h"
#include "common/text/text.h"

namespace evenfs::rpc {

namespace {

// Returns "[ADDRESS]" or "[ADDRESS%INTERFACE]" in the one spelling that an address has, or nothing
// if `address` is not one of IPv6.
std::optional<std::string> CanonicalIpv6(const std::string& address, const std::string& zone) {
  in6_addr bytes{};
  std::array<char, INET6_ADDRSTRLEN> text{};
  if (inet_pton(AF_INET6, address.c_str(), &bytes) != 1 ||
      inet_ntop(AF_INET6, &bytes, text.data(), text.size()) == nullptr)
    return std::nullopt;
  return fmt::format("[{}{}]", text.data(), zone);
}

}  // namespace

absl::StatusOr<Address> Address::Parse(std::string_view text) {
  Address address;
  constexpr std::string_view kUnix = "unix:";
  if (text.starts_with(kUnix) && text.size() > kUnix.size()) {
    std::error_code error;
    address.socket_path_ =
        std::filesystem::absolute(text.substr(kUnix.size()), error).lexically_normal();
    if (error) return SystemError(error.value(), text);
    if (address.socket_path_.size() > kMaxSocketPathLength) {
      return Error(Code::kInvalidArgument, "the socket path {} is over {} bytes; use a shorter one",
                   address.socket_path_, kMaxSocketPathLength);
    }
    if (address.socket_path_.find(',') != std::string::npos) {
      return Error(Code::kInvalidArgument,
                   "gRPC cannot dial the socket {}; use a path without a comma",
                   address.socket_path_);
    }
    return address;
  }
  static const std::regex kTcp(R"((?:([\w.-]*)|\[([a-fA-F0-9:.]+)(%[\w.-]+)?\]):(\d{1,5}))");
  const std::string bare(StripSpaces(text));
  std::smatch parts;
  std::optional<std::string> host;
  if (bare.size() <= 300 && std::regex_match(bare, parts, kTcp) &&
      std::stoi(parts[4]) <= UINT16_MAX)
    host = parts[2].matched ? CanonicalIpv6(parts[2], parts[3]) : Normalize(parts[1].str());
  if (!host) {
    return Error(Code::kInvalidArgument,
                 "'{}' is not an address; write HOST:PORT, [IPV6]:PORT or unix:PATH", text);
  }
  address.host_ = host->empty() ? "0.0.0.0" : *host;
  address.port_ = static_cast<uint16_t>(std::stoi(parts[4]));
  return address;
}

absl::StatusOr<std::vector<Address>> Address::ParseList(std::string_view text) {
  const std::vector<std::string> items = absl::StrSplit(std::string(text), ',');
  std::vector<Address> addresses;
  for (const std::string& item : items) {
    ASSIGN_OR_RETURN(Address address, Parse(item));
    addresses.push_back(std::move(address));
  }
  return addresses;
}

Address Address::WithPort(uint16_t port) const {
  Address address = *this;
  address.port_ = port;
  return address;
}

absl::StatusOr<Address> Address::Advertised(const std::string& host) const {
  if (is_unix() || (!is_wildcard() && host.empty())) return *this;
  if (std::ranges::count(host, ':') > 1 && !host.starts_with('['))
    return Parse(fmt::format("[{}]:{}", host, port_));
  return Parse(fmt::format("{}:{}", host.empty() ? HostName() : host, port_));
}

Address Address::Local() const {
  Address address = *this;
  if (is_wildcard()) address.host_ = "127.0.0.1";
  return address;
}

std::string Address::ToString() const {
  return is_unix() ? "unix:" + socket_path_ : fmt::format("{}:{}", host_, port_);
}

std::string Address::GrpcTarget() const {
  // A numeric address must not wait behind the look-up of a name.
  if (host_.starts_with('[')) return "ipv6:" + absl::StrReplaceAll(ToString(), {{"%", "%25"}});
  if (in_addr bytes{}; inet_pton(AF_INET, host_.c_str(), &bytes) == 1) return "ipv4:" + ToString();
  if (!is_unix()) return "dns:///" + ToString();
  std::string uri = "unix:";
  for (const unsigned char byte : socket_path_) {
    if (absl::ascii_isalnum(byte) || byte == '/') {
      uri += static_cast<char>(byte);
    } else {
      uri += fmt::format("%{:02X}", byte);
    }
  }
  return uri;
}

}  // namespace evenfs::rpc
