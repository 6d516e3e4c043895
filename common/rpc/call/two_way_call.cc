#include "common/rpc/call/two_way_call.h"

#include "common/rpc/call/blocking_stream.h"
#include "common/rpc/handshake.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {

struct TwoWayCall::State {
  Channel& channel;
  std::shared_ptr<grpc::Channel> connection;
  std::string method;
  grpc::ClientContext context;
  std::optional<BlockingStream> stream;
};

TwoWayCall::TwoWayCall(Channel& channel, const google::protobuf::Descriptor& request)
    : state_(new State{channel, channel.Connection(), PathOf(MethodOf(request))}) {
  AddProgramHeaders(state_->context);
}

TwoWayCall::~TwoWayCall() { Cancel(); }

absl::Status TwoWayCall::Exchange(const google::protobuf::Message& request,
                                  google::protobuf::Message& response) {
  std::optional<BlockingStream>& stream = state_->stream;
  if (!stream) stream.emplace(state_->connection, state_->method, state_->context);
  if (stream->Write(request) && stream->Read(response)) return absl::OkStatus();
  const absl::Status status = FromGrpc(stream->Finish());
  state_->channel.NoteOutcome(state_->connection, status);
  return status.ok() ? absl::UnavailableError("the peer has ended the call") : status;
}

void TwoWayCall::Cancel() { state_->context.TryCancel(); }

}  // namespace evenfs::rpc
