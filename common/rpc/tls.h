// gRPC's TLS, as a volume uses it. A caller knows the volume by its token's pin. It proves in the
// handshake that it has its token's key, which the gate looks up for every message.
#pragma once

#include <grpcpp/grpcpp.h>

#include <optional>

#include "common/rpc/credentials.h"
#include "common/rpc/access_control.h"

namespace evenfs::rpc {

std::shared_ptr<grpc::ChannelCredentials> TlsForCalling(const Credentials& credentials,
                                                        pb::Role peer);

// Each new connection gets the gate's latest certificate. The gate must outlive the result, and
// that the server.
std::shared_ptr<grpc::ServerCredentials> TlsForServing(const Gate& gate);

// The reason in gRPC's message about a failed connection, if TLS is what failed.
std::optional<std::string> TlsFailureIn(const std::string& message);

}  // namespace evenfs::rpc
