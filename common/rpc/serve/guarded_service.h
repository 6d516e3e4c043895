#pragma once

#include <grpcpp/grpcpp.h>
#include <grpcpp/impl/service_type.h>

#include <deque>

#include "common/base/lru_cache.h"
#include "common/rpc/method.h"

namespace evenfs::rpc {

// The one way in to every method. It checks the caller before it reads a request, and the limits
// before it parses one. Thread-safe.
class GuardedService final : public grpc::Service {
 public:
  // Without a gate, whoever can connect is the owner. `leads`, if given, is asked before each
  // request and each response, so that nothing goes out that was read after a term had ended.
  GuardedService(const Methods& methods, const Gate* gate, LeaderCheck leads);

  // Of a message to any of the methods.
  size_t most_bytes() const { return most_bytes_; }

 private:
  class GuardedCall;

  absl::Status CheckLeading() const { return leads_ ? leads_() : absl::OkStatus(); }
  absl::StatusOr<std::string> KeyOf(const grpc::ServerContext& context);

  const Gate* const gate_;
  const LeaderCheck leads_;
  std::deque<std::string> paths_;
  size_t most_bytes_ = 0;

  absl::Mutex mutex_;
  // By certificate, for parsing one takes longer than most calls.
  LruCache<std::string, std::string> keys_ ABSL_GUARDED_BY(mutex_){1 << 20};
};

}  // namespace evenfs::rpc
