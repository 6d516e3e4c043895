#pragma once

#include <functional>
#include <memory>

#include "common/rpc/call/channel.h"

namespace evenfs::rpc {

// Calls that run at once, driven by the one thread that owns the group.
class CallGroup {
 public:
  struct Call {
    std::shared_ptr<Channel> channel;
    google::protobuf::Message* response = nullptr;  // Must outlive Wait.
    Deadline deadline;
    std::function<void(const absl::Status&)> done;  // Runs inside Wait.
  };
  // Gives a stream's next message, valid until it is asked again; null after the last.
  using Source = std::function<const google::protobuf::Message*()>;

  CallGroup();
  ~CallGroup();

  void Start(Call call, const google::protobuf::Message& request);
  // For a method that takes a stream, of at least one message, and answers once.
  void StartStream(Call call, Source source);

  // Returns when every call is done. It must follow any Start.
  void Wait();
  // The same in steps: returns after something has happened, or after `timeout`.
  void Poll(absl::Duration timeout);
  bool idle() const;
  // Ends the calls whose callers have given up, which Poll otherwise does only on a timeout.
  void CancelUnwanted();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace evenfs::rpc
