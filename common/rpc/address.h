#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace evenfs::rpc {

// Where a service listens: HOST:PORT, [IPV6]:PORT or unix:PATH.
class Address {
 public:
  // The kernel's limit on the path of a Unix socket.
  static constexpr size_t kMaxSocketPathLength = 107;

  // ":PORT" means every interface. A socket's path is made absolute.
  static absl::StatusOr<Address> Parse(std::string_view text);

  // Parses a comma-separated list of addresses.
  static absl::StatusOr<std::vector<Address>> ParseList(std::string_view text);

  bool is_unix() const { return host_.empty(); }
  // Whether the address stands for every interface. Other machines cannot connect to such an
  // address.
  bool is_wildcard() const { return host_ == "0.0.0.0" || host_ == "[::]"; }
  const std::string& host() const { return host_; }
  uint16_t port() const { return port_; }
  const std::string& socket_path() const { return socket_path_; }

  Address WithPort(uint16_t port) const;
  // Returns the address at which others can reach a process that listens on this one. Its host is
  // `host` if that is not empty, or else this machine's name if this address is a wildcard.
  absl::StatusOr<Address> Advertised(const std::string& host) const;
  // Returns the address at which this machine can reach a process that listens on this one.
  Address Local() const;
  std::string ToString() const;
  std::string GrpcTarget() const;

 private:
  Address() = default;

  std::string host_;
  uint16_t port_ = 0;
  std::string socket_path_;
};

}  // namespace evenfs::rpc
