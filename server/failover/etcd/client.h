#pragma once

#include <memory>

#include "absl/synchronization/mutex.h"
#include "common/base/status.h"
#include "common/rpc/call/channel.h"
#include "proto/etcd.pb.h"
#include "proto/methods.h"
#include "server/failover/etcd/options.h"

namespace grpc {
class Channel;
class Status;
}  // namespace grpc

namespace evenfs::server {

namespace etcd = etcdserverpb;

inline constexpr std::string_view kEtcdSpaceRemedy =
    "run 'etcdctl compact REVISION' with the latest revision, 'etcdctl defrag --cluster', and "
    "'etcdctl alarm disarm'";

// Calls an etcd cluster. Thread-safe.
class EtcdClient {
 public:
  explicit EtcdClient(EtcdOptions options);

  const EtcdOptions& options() const { return options_; }

  // Tries the next member if one does not answer within `timeout`, so the request must be
  // idempotent. A request that has failed may still have taken effect, or may do so later.
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> Call(const Request& request, absl::Duration timeout) {
    Response response;
    RETURN_IF_ERROR(Invoke(request, response, timeout));
    return response;
  }
  absl::StatusOr<etcd::TxnResponse> Run(const etcd::TxnRequest& request) {
    return Call(request, options_.lease / 2);
  }

  // These build the operations and conditions of a transaction. They add the prefix to the keys.
  etcd::RequestOp Get(std::string_view key, std::string_view end = "", int64_t limit = 0) const;
  etcd::RequestOp Put(std::string_view key, std::string value, int64_t lease = 0) const;
  etcd::RequestOp Remove(std::string_view key, std::string_view end = "") const;
  etcd::Compare IsCreatedAt(std::string_view key, int64_t revision) const;
  etcd::Compare HasValue(std::string_view key, std::string value) const;

 private:
  struct Link {
    size_t member = 0;
    std::shared_ptr<grpc::Channel> channel;
    std::string token;
  };

  absl::Status Invoke(const google::protobuf::Message& request, google::protobuf::Message& response,
                      absl::Duration timeout);
  grpc::Status Attempt(Link& link, const google::protobuf::Message& request,
                       google::protobuf::Message& response, absl::Duration timeout);
  Link Connect();
  std::string FullKey(std::string_view key) const { return options_.prefix + std::string(key); }

  const EtcdOptions options_;
  absl::Mutex mutex_;
  Link link_ ABSL_GUARDED_BY(mutex_);
};

// Returns what the transaction's operation with that index has read, which may be nothing.
inline const auto& KeyValuesAt(const etcd::TxnResponse& response, int operation) {
  return (operation < response.responses_size() ? response.responses(operation).response_range()
                                                : etcd::RangeResponse::default_instance())
      .kvs();
}

}  // namespace evenfs::server
