#pragma once

#include <memory>

#include "absl/synchronization/mutex.h"
#include "common/base/status.h"
#include "common/rpc/call/channel.h"
#include "proto/etcd.pb.h"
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

  // Goes on to the next member while one does not answer within `patience`, so the request must be
  // harmless to repeat. After any failure it may yet have run, or run later.
  template <typename Response>
  absl::StatusOr<Response> Call(const google::protobuf::Message& request, absl::Duration patience) {
    Response response;
    RETURN_IF_ERROR(Invoke(request, response, patience));
    return response;
  }
  absl::StatusOr<etcd::TxnResponse> Run(const etcd::TxnRequest& request) {
    return Call<etcd::TxnResponse>(request, options_.lease / 2);
  }

  // Parts of a transaction. Keys are given without the prefix.
  etcd::TxnRequest::Step Get(std::string_view key, std::string_view end = "",
                             int64_t limit = 0) const;
  etcd::TxnRequest::Step Put(std::string_view key, std::string value, int64_t lease = 0) const;
  etcd::TxnRequest::Step Remove(std::string_view key, std::string_view end = "") const;
  etcd::Compare IsCreatedAt(std::string_view key, int64_t revision) const;
  etcd::Compare HasValue(std::string_view key, std::string value) const;

 private:
  struct Link {
    size_t member = 0;
    std::shared_ptr<grpc::Channel> channel;
    std::string token;
  };

  absl::Status Invoke(const google::protobuf::Message& request, google::protobuf::Message& response,
                      absl::Duration patience);
  grpc::Status Attempt(Link& link, const google::protobuf::Message& request,
                       google::protobuf::Message& response, absl::Duration patience);
  Link Connect();
  etcd::Keys KeysOf(std::string_view key, std::string_view end) const;

  const EtcdOptions options_;
  absl::Mutex mutex_;
  Link link_ ABSL_GUARDED_BY(mutex_);
};

// What the step with that index found, or nothing if it read nothing.
inline const auto& PairsAt(const etcd::TxnResponse& response, int step) {
  return (step < response.results_size() ? response.results(step).found()
                                         : etcd::Found::default_instance())
      .pairs();
}

}  // namespace evenfs::server
