#include "common/rpc/serve/listener.h"

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include "common/rpc/serve/acceptor.h"
#include "common/rpc/serve/call_threads.h"
#include "common/rpc/serve/guarded_service.h"
#include "common/rpc/settings.h"
#include "common/rpc/tls.h"

namespace evenfs::rpc {
absl::StatusOr<std::unique_ptr<Listener>> Listener::Start(const Address& address,
                                                          const std::vector<Methods>& services,
                                                          const AccessControl* access_control,
                                                          const RequiredFeatures& required,
                                                          const LeaderCheck& leads) {
  absl::StatusOr<std::unique_ptr<Acceptor>> acceptor = Acceptor::Bind(address);
  if (!acceptor.ok()) {
    return Error(acceptor.status().code(), "cannot listen on {}; choose another --listen address",
                 Message(acceptor.status()));
  }

  KeepGrpcRunning();
  if (address.is_unix()) access_control = nullptr;
  Methods methods;
  for (const Methods& each : services) methods.insert(methods.end(), each.begin(), each.end());
  std::unique_ptr<Listener> listener(new Listener((*acceptor)->address()));
  listener->acceptor_ = *std::move(acceptor);
  listener->service_ = std::make_unique<GuardedService>(methods, access_control, required, leads);
  listener->credentials_ = access_control == nullptr ? grpc::InsecureServerCredentials()
                                                     : TlsForServing(*access_control);

  grpc::ServerBuilder builder;
  builder.SetMaxReceiveMessageSize(static_cast<int>(listener->service_->max_bytes()));
  for (const auto& [name, value] : kChannelSettings) builder.AddChannelArgument(name, value);

  // Compression is disabled, because gRPC would decompress a whole request before any limit
  // applied.
  for (const auto algorithm : {GRPC_COMPRESS_DEFLATE, GRPC_COMPRESS_GZIP})
    builder.SetCompressionAlgorithmSupportStatus(algorithm, false);
  using Source = grpc::ServerBuilder::experimental_type::ExternalConnectionType;
  const std::shared_ptr<grpc::experimental::ExternalConnectionAcceptor> receiver =
      builder.experimental().AddExternalConnectionAcceptor(Source::FROM_FD, listener->credentials_);
  listener->threads_ = std::make_unique<CallThreads>(
      builder, std::bind_front(&GuardedService::Serve, listener->service_.get()));
  listener->server_ = builder.BuildAndStart();
  if (listener->server_ == nullptr)
    return Error(Code::kInternal, "gRPC cannot serve on {}", address.ToString());
  RETURN_IF_ERROR(listener->threads_->Start());
  RETURN_IF_ERROR(listener->acceptor_->Start([receiver](int socket, int connection) {
    grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters parameters;
    parameters.listener_fd = socket;
    parameters.fd = connection;
    receiver->HandleNewConnection(&parameters);
  }));

  return listener;
}

Listener::Listener(Address address) : address_(std::move(address)) {}

Listener::~Listener() {
  acceptor_.reset();
  if (server_ != nullptr) threads_->Stop(*server_);
}

}  // namespace evenfs::rpc
