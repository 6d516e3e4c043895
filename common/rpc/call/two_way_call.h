#pragma once

#include <memory>

#include "common/rpc/call/channel.h"

namespace evenfs::rpc {

// A call in which each request gets a response, for as long as both ends like. Only Cancel is
// thread-safe.
class Conversation {
 public:
  // `request` is the type of the method's requests.
  Conversation(Channel& channel, const google::protobuf::Descriptor& request);
  ~Conversation();

  // A failure ends the conversation.
  absl::Status Exchange(const google::protobuf::Message& request,
                        google::protobuf::Message& response);
  void Cancel();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace evenfs::rpc
