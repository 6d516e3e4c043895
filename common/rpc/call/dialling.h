// What every gRPC client of the project does alike.
#pragma once

#include <grpcpp/grpcpp.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/support/sync_stream.h>

#include <memory>
#include <string>

#include "common/rpc/call/channel.h"

namespace evenfs::rpc {

// For a connection of its own to just the address that is given, which repeats no call by itself.
inline grpc::ChannelArguments DirectDialling(int largest_response_bytes) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetMaxReceiveMessageSize(largest_response_bytes);
  return arguments;
}

// gRPC wraps the reason for a failed connection in several layers of its own.
inline std::string InnermostReason(const std::string& message) {
  const size_t colon = message.rfind(": ");
  return colon == std::string::npos ? message : message.substr(colon + 2);
}

using TwoWayStream = grpc::ClientReaderWriter<google::protobuf::Message, google::protobuf::Message>;

// On the wire every kind of method is a stream each way. The arguments must outlive it.
inline std::unique_ptr<TwoWayStream> OpenStream(grpc::Channel& channel, const std::string& path,
                                                grpc::ClientContext& context) {
  using Proto = google::protobuf::Message;
  return std::unique_ptr<TwoWayStream>(
      grpc::internal::ClientReaderWriterFactory<Proto, Proto>::Create(
          &channel, {path.c_str(), grpc::internal::RpcMethod::BIDI_STREAMING}, &context));
}

}  // namespace evenfs::rpc
