#include "common/rpc/serve/listener.h"

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <netdb.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "absl/cleanup/cleanup.h"
#include "common/io/descriptor.h"
#include "common/rpc/serve/guarded_service.h"
#include "common/rpc/settings.h"
#include "common/rpc/tls.h"

namespace evenfs::rpc {
namespace {

constexpr int kMostThreads = 1024;

// gRPC would unlink a live socket and take its place.
absl::Status ProbeSocket(const std::string& path) {
  sockaddr_un name{.sun_family = AF_UNIX};
  path.copy(name.sun_path, sizeof name.sun_path - 1);
  const Descriptor fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (connect(fd.get(), reinterpret_cast<const sockaddr*>(&name), sizeof name) == 0) {
    return SystemError(EADDRINUSE, "cannot listen on unix:" + path);
  }
  return absl::OkStatus();
}

// gRPC does not say why it cannot bind, and is content with some of a name's addresses.
absl::Status ProbePort(const Address& address) {
  const std::string what = "cannot listen on " + address.ToString();
  std::string host = address.host();
  if (host.starts_with('[')) host = host.substr(1, host.size() - 2);
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error =
          getaddrinfo(host.c_str(), std::to_string(address.port()).c_str(), &hints, &found)) {
    return Error(Code::kInvalidArgument, "{}: {}", what, gai_strerror(error));
  }
  const absl::Cleanup release = [&] { freeaddrinfo(found); };
  int error = 0;
  bool bound = false;
  for (const addrinfo* it = found; it != nullptr && error != EADDRINUSE; it = it->ai_next) {
    const Descriptor fd(socket(it->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const int on = 1;
    if (setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
        bind(fd.get(), it->ai_addr, it->ai_addrlen) == 0) {
      bound = true;
    } else {
      error = errno;
    }
  }
  return bound && error != EADDRINUSE ? absl::OkStatus() : SystemError(error, what);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Listener>> Listener::Start(const Address& address,
                                                          const std::vector<Methods>& services,
                                                          const Gate* gate,
                                                          const LeaderCheck& leads) {
  const absl::Status probe =
      address.is_unix() ? ProbeSocket(address.socket_path()) : ProbePort(address);
  if (!probe.ok())
    return Error(probe.code(), "{}; choose another --listen address", Message(probe));

  KeepGrpcRunning();
  if (address.is_unix()) gate = nullptr;
  Methods methods;
  for (const Methods& each : services) methods.insert(methods.end(), each.begin(), each.end());
  std::unique_ptr<Listener> listener(new Listener(address));
  listener->service_ = std::make_unique<GuardedService>(methods, gate, leads);
  listener->credentials_ =
      gate == nullptr ? grpc::InsecureServerCredentials() : TlsForServing(*gate);

  grpc::ServerBuilder builder;
  builder.SetMaxReceiveMessageSize(static_cast<int>(listener->service_->most_bytes()));
  for (const auto& [name, value] : kChannelSettings) builder.AddChannelArgument(name, value);
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  // gRPC would inflate a request whole before any limit applied.
  for (const auto algorithm : {GRPC_COMPRESS_DEFLATE, GRPC_COMPRESS_GZIP})
    builder.SetCompressionAlgorithmSupportStatus(algorithm, false);
  builder.SetResourceQuota(grpc::ResourceQuota().SetMaxThreads(kMostThreads));
  // With the default of two, nearly every burst of calls would start and end a thread.
  builder.SetSyncServerOption(grpc::ServerBuilder::MAX_POLLERS, 16);
  int port = 0;
  builder.AddListeningPort(address.is_unix() ? address.GrpcTarget() : address.ToString(),
                           listener->credentials_, &port);
  builder.RegisterService(listener->service_.get());
  listener->server_ = builder.BuildAndStart();
  if (listener->server_ == nullptr || port == 0) {
    return Error(Code::kFailedPrecondition,
                 "cannot listen on {}; check that it is free, and that its directory exists and is "
                 "writable if it is a socket",
                 address.ToString());
  }
  if (!address.is_unix()) listener->address_ = address.WithPort(static_cast<uint16_t>(port));
  if (address.is_unix() && chmod(address.socket_path().c_str(), 0600) != 0) {
    return SystemError(errno, "cannot protect " + address.socket_path());
  }
  return listener;
}

Listener::Listener(Address address) : address_(std::move(address)) {}

Listener::~Listener() {
  if (server_ != nullptr) server_->Shutdown(GrpcDeadline(absl::ZeroDuration()));
}

}  // namespace evenfs::rpc
