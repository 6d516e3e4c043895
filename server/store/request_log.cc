#include "server/store/request_log.h"

#include <map>

#include "common/chunk/fingerprint.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

std::string RequestLogEntry::KeyOf(Scope scope, const google::protobuf::MessageLite& request) {
  const auto digest = Fingerprint::Of(request.GetTypeName() + " " + request.SerializeAsString());
  return keys::Request(scope, digest.bytes());
}

absl::Status RequestLogEntry::Record(Transaction& transaction,
                                     const google::protobuf::MessageLite& result) const {
  if (key_.empty()) return absl::OkStatus();
  std::multimap<uint64_t, std::string> keys_by_commit;
  const auto list = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(const auto earlier, ParseRecord<pb::LoggedRequest>(key, value));
    keys_by_commit.emplace(earlier.commit(), key);
    return true;
  };
  RETURN_IF_ERROR(transaction.Scan(keys::Request(scope_), "", list));
  for (; keys_by_commit.size() >= kMaxRequests; keys_by_commit.erase(keys_by_commit.begin()))
    transaction.Delete(keys_by_commit.begin()->second);

  pb::LoggedRequest logged;
  logged.set_commit(transaction.counters().last_commit() + 1);
  logged.set_result(result.SerializeAsString());
  transaction.Put(key_, logged);
  return absl::OkStatus();
}

}  // namespace evenfs::server
