// The gRPC settings that clients and servers must agree on, and conversions between gRPC's and
// abseil's statuses.
#pragma once

#include <grpc/grpc.h>
#include <grpc/impl/codegen/grpc_types.h>
#include <grpc/support/time.h>
#include <grpcpp/support/status.h>

#include <array>
#include <mutex>
#include <utility>

#include "absl/time/time.h"
#include "common/base/status.h"

namespace evenfs::rpc {

inline constexpr auto kChannelSettings = std::to_array<std::pair<const char*, int>>({
    {GRPC_ARG_TCP_READ_CHUNK_SIZE, 256 << 10},
    {GRPC_ARG_TCP_MAX_READ_CHUNK_SIZE, 1 << 20},
    // Pings find a peer that froze or vanished without closing its connections.
    {GRPC_ARG_KEEPALIVE_TIME_MS, 5'000},
    {GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 20'000},
    {GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0},
    {GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0},
    {GRPC_ARG_ENABLE_CHANNELZ, 0},
});

// Keeps gRPC initialised for the life of the process. Otherwise gRPC shuts down when its last user
// goes, which can block for ten seconds on a poller.
inline void KeepGrpcRunning() {
  static std::once_flag once;
  std::call_once(once, grpc_init);
}

// A deadline for gRPC, on its monotonic clock.
inline gpr_timespec GrpcDeadline(absl::Duration timeout) {
  return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                      gpr_time_from_micros(absl::ToInt64Microseconds(timeout), GPR_TIMESPAN));
}

// Every completion queue needs this before it is destroyed. No operation may be pending on it.
inline void CloseQueue(grpc::CompletionQueue& queue) {
  queue.Shutdown();
  void* tag = nullptr;
  bool succeeded = false;
  CHECK(!queue.Next(&tag, &succeeded));
}

inline absl::Status FromGrpc(const grpc::Status& status) {
  // A server of the first release reports this with ResourceExhausted, which evenfs would take to
  // mean a full disk.
  if (status.error_message() == "Server Threadpool Exhausted")
    return absl::UnavailableError("it has no thread to spare");
  return {static_cast<Code>(status.error_code()), status.error_message()};
}

inline grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), Message(status)};
}

}  // namespace evenfs::rpc
