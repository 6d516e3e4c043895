#pragma once

#include <optional>
#include <string>

#include "common/base/ids.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// The place of one request in the request log, which makes a request safe to repeat when doing its
// work twice would not be. The commit that does the work also records the result, so after a lost
// answer, a restart or a failover the repeat either finds the result or finds nothing done.
//
// The log keeps the latest kMaxRequests of each scope, so no confined caller can push out the
// requests of another.
class RequestLogEntry {
 public:
  static constexpr size_t kMaxRequests = 256;

  // A repeat is an equal request from the same scope. A request whose id is 0 is never taken for
  // a repeat.
  template <typename Request>
  RequestLogEntry(Scope scope, const Request& request)
      : scope_(scope), key_(request.request_id() == 0 ? "" : KeyOf(scope, request)) {}

  // Returns the recorded result if the request has been carried out already.
  template <typename Result>
  absl::StatusOr<std::optional<Result>> Find(const Reader& reader) const {
    if (key_.empty()) return std::nullopt;
    ASSIGN_OR_RETURN(const auto logged, reader.Find<pb::LoggedRequest>(key_));
    if (!logged) return std::nullopt;
    return ParseRecord<Result>(key_, logged->result());
  }

  absl::Status Record(Transaction& transaction, const google::protobuf::MessageLite& result) const;

 private:
  static std::string KeyOf(Scope scope, const google::protobuf::MessageLite& request);

  const Scope scope_;
  const std::string key_;
};

}  // namespace evenfs::server
