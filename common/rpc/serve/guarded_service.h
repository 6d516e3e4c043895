#pragma once

#include "absl/container/flat_hash_map.h"
#include "common/base/lru_cache.h"
#include "common/rpc/method.h"
#include "common/rpc/serve/incoming_call.h"
#include "common/version/features.h"

namespace evenfs::rpc {

// The single entry point for all calls. It checks the caller's token and features before it reads a
// request, and the method's limits before it parses the request. Thread-safe.
class GuardedService {
 public:
  // If `access_control` is null, anyone who can connect is treated as the volume's owner. `leads`,
  // if given, is checked before each request and each response, so that a server never sends data
  // that it read after its term ended.
  GuardedService(const Methods& methods, const AccessControl* access_control,
                 const RequiredFeatures& required, LeaderCheck leads);

  grpc::Status Serve(IncomingCall& incoming);
  // The size limit of the method that allows the largest requests.
  size_t max_bytes() const { return max_bytes_; }

 private:
  class GuardedCall;

  absl::Status CheckLeading() const { return leads_ ? leads_() : absl::OkStatus(); }
  absl::StatusOr<std::string> KeyOf(const grpc::ServerContext& context);

  const AccessControl* const access_control_;
  const RequiredFeatures& required_;
  const LeaderCheck leads_;
  absl::flat_hash_map<std::string, std::pair<const google::protobuf::MethodDescriptor*, Method>>
      methods_;  // By path.
  size_t max_bytes_ = 0;

  absl::Mutex mutex_;
  // Caches the public key of each certificate, because parsing one takes longer than most calls.
  LruCache<std::string, std::string> keys_ ABSL_GUARDED_BY(mutex_){1 << 20};
};

}  // namespace evenfs::rpc
