#include "common/rpc/call/two_way_call.h"

#include "common/rpc/call/dialling.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {

struct Conversation::State {
  Channel& channel;
  std::shared_ptr<grpc::Channel> connection;
  std::string method;
  grpc::ClientContext context;
  std::unique_ptr<TwoWayStream> stream;
};

Conversation::Conversation(Channel& channel, const google::protobuf::Descriptor& request)
    : state_(new State{channel, channel.Connection(), PathOf(MethodOf(request))}) {}

Conversation::~Conversation() { Cancel(); }

absl::Status Conversation::Exchange(const google::protobuf::Message& request,
                                    google::protobuf::Message& response) {
  std::unique_ptr<TwoWayStream>& stream = state_->stream;
  if (stream == nullptr) stream = OpenStream(*state_->connection, state_->method, state_->context);
  if (stream->Write(request) && stream->Read(&response)) return absl::OkStatus();
  const absl::Status status = FromGrpc(stream->Finish());
  state_->channel.NoteOutcome(state_->connection, status);
  return status.ok() ? absl::UnavailableError("the peer has ended the call") : status;
}

void Conversation::Cancel() { state_->context.TryCancel(); }

}  // namespace evenfs::rpc
