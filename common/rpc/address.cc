#include "common/rpc/address.h"

#include <filesystem>
#include <regex>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "common/base/status.h"
#include "common/io/disk.h"
#include "common/text/text.h"

namespace evenfs::rpc {

absl::StatusOr<Address> Address::Parse(std::string_view text) {
  Address address;
  constexpr std::string_view kUnix = "unix:";
  if (text.starts_with(kUnix) && text.size() > kUnix.size()) {
    std::error_code error;
    address.socket_path_ =
        std::filesystem::absolute(text.substr(kUnix.size()), error).lexically_normal();
    if (error) return SystemError(error.value(), text);
    if (address.socket_path_.size() > kLongestSocketPath) {
      return Error(Code::kInvalidArgument, "the socket path {} is over {} bytes; use a shorter one",
                   address.socket_path_, kLongestSocketPath);
    }
    if (address.socket_path_.find(',') != std::string::npos) {
      return Error(Code::kInvalidArgument,
                   "gRPC cannot dial the socket {}; use a path without a comma",
                   address.socket_path_);
    }
    return address;
  }
  static const std::regex kTcp(R"(([a-z0-9._-]*|\[[a-f0-9:.]+\]):(\d{1,5}))");
  const std::string normal = Normalize(text);
  std::smatch parts;
  if (normal.size() > 300 || !std::regex_match(normal, parts, kTcp) ||
      std::stoi(parts[2]) > UINT16_MAX) {
    return Error(Code::kInvalidArgument,
                 "'{}' is not an address; write HOST:PORT, [IPV6]:PORT or unix:PATH", text);
  }
  address.host_ = parts[1].length() == 0 ? "0.0.0.0" : parts[1].str();
  address.port_ = static_cast<uint16_t>(std::stoi(parts[2]));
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
  return Parse(fmt::format("{}:{}", host.empty() ? HostName() : host, port_));
}

std::string Address::ToString() const {
  return is_unix() ? "unix:" + socket_path_ : fmt::format("{}:{}", host_, port_);
}

std::string Address::GrpcTarget() const {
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
