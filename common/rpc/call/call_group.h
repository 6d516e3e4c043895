#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "common/rpc/call/channel.h"

namespace evenfs::rpc {

// Runs several calls concurrently. Not thread-safe: the one thread that owns the group drives all
// its calls.
class CallGroup {
 public:
  struct Call {
    std::shared_ptr<Channel> channel;
    google::protobuf::Message* response = nullptr;  // Must outlive Wait.
    Deadline deadline;
    std::function<void(const absl::Status&)> done;  // Runs inside Wait.
  };
  // Returns a stream's next message, or null after the last one. The message must stay valid until
  // the source is called again, which happens once the message has been handed to the connection.
  // If the source returns nullopt, the stream pauses until Resume.
  using Source = std::function<std::optional<const google::protobuf::Message*>()>;

  CallGroup();
  ~CallGroup();

  void Start(Call call, const google::protobuf::Message& request);
  // Starts a call to a method that takes a stream and responds once. `source` must have its first
  // message ready. The call's timeout restarts with each message, and does not run during a pause.
  void StartStream(Call call, Source source);
  // Calls the sources of the paused streams again, oldest stream first.
  void Resume();

  // Returns when every call is done. All calls must be done before the group is destroyed.
  void Wait();
  // Does one step of Wait: returns after one event has been handled, or after `timeout`.
  void Poll(absl::Duration timeout);
  bool idle() const;
  // Cancels the calls whose deadlines have been cancelled, and the streams that have timed out.
  // Poll does this only when its own timeout passes.
  void CancelAbandonedCalls();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace evenfs::rpc
