#pragma once

#include <memory>

#include "common/rpc/call/channel.h"

namespace evenfs::rpc {

// A bidirectional stream in which each request gets one response, until either side ends the call.
// Only Cancel is thread-safe.
class TwoWayCall {
 public:
  // `request` is the type of the method's requests.
  TwoWayCall(Channel& channel, const google::protobuf::Descriptor& request);
  ~TwoWayCall();

  // Sends a request and waits for its response. After a failure the call is over, and Exchange must
  // not be called again.
  absl::Status Exchange(const google::protobuf::Message& request,
                        google::protobuf::Message& response);
  void Cancel();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace evenfs::rpc
