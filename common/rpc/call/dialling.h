// Helpers that all the project's gRPC clients share.
#pragma once

#include <grpcpp/grpcpp.h>

#include <string>

namespace evenfs::rpc {

// Returns the arguments for a channel that connects directly to the given address, with no proxy.
// The channel shares its connection with no other, and never retries a call by itself.
inline grpc::ChannelArguments DirectChannelArguments(int max_response_bytes) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetMaxReceiveMessageSize(max_response_bytes);
  return arguments;
}

// gRPC wraps the reason for a failed connection in several layers of its own.
inline std::string InnermostReason(const std::string& message) {
  const size_t colon = message.rfind(": ");
  return colon == std::string::npos ? message : message.substr(colon + 2);
}

}  // namespace evenfs::rpc
