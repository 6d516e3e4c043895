// Sets up gRPC's TLS for a volume. A caller recognises the volume by the pin in its token. In the
// handshake, the caller proves that it owns its token's key, which AccessControl then looks up for
// every message.
#pragma once

#include <grpcpp/grpcpp.h>

#include <optional>

#include "common/rpc/access_control.h"
#include "common/rpc/credentials.h"

namespace evenfs::rpc {

std::shared_ptr<grpc::ChannelCredentials> TlsForCalling(const Credentials& credentials,
                                                        pb::Role peer);

// Each new connection gets the latest certificate from `access_control`. `access_control` must
// outlive the result, and the result must outlive the gRPC server.
std::shared_ptr<grpc::ServerCredentials> TlsForServing(const AccessControl& access_control);

// Takes gRPC's message about a failed connection, and returns the reason if the failure was in TLS.
std::optional<std::string> TlsFailureIn(const std::string& message);

}  // namespace evenfs::rpc
