#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "client/session/server_link.h"
#include "common/rpc/call/two_way_call.h"
#include "proto/repack.pb.h"

namespace evenfs::client {

// Repacks the frames of an encrypted volume on the server's orders, from a thread of its own. No
// node can, because that takes the key. It keeps reconnecting for as long as it exists.
// Thread-safe.
class KeyHolder {
 public:
  // The link must be one that may repack, and must outlive the holder.
  explicit KeyHolder(ServerLink& server);
  ~KeyHolder();

  // Waits until the server has this holder, so that a job which is ordered next can use it.
  absl::Status AwaitConnection(const Deadline& deadline);

  // Has the server repack what confined mounts cannot read, and waits for that. The deadline is
  // renewed whenever the server answers. Fails if any such chunk is left.
  absl::Status RepackForConfined(const Deadline& deadline);

 private:
  void Run();
  absl::Status Serve(rpc::TwoWayCall& call);
  // Returns the request that reports the outcome. Fails only if the call is over.
  absl::StatusOr<pb::HoldKeyRequest> CarryOut(rpc::TwoWayCall& call,
                                              const pb::RewriteChunksRequest& order);

  ServerLink& server_;
  // Results are large, so they get a connection of their own and do not delay a mount's renewals.
  rpc::Channel channel_;
  NodeDirectory nodes_;
  absl::Notification stopping_;
  absl::Mutex mutex_;
  rpc::TwoWayCall* call_ ABSL_GUARDED_BY(mutex_) = nullptr;
  absl::Status connection_ ABSL_GUARDED_BY(mutex_) = absl::UnavailableError("it has not answered");
  std::jthread thread_;
};

}  // namespace evenfs::client
