#pragma once

#include "server/store/database.h"
#include "server/store/schema/overlay.h"

namespace evenfs::server {

// Changes a store in bulk, before anything else uses it. Changes are buffered in memory, and
// written a few MiB at a time or on Flush. Get sees all changes. Scan sees those that were made
// before the scan began. Not thread-safe.
class ScratchStore final : public Reader {
 public:
  explicit ScratchStore(Database& database) : database_(database) {}

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override;
  absl::Status Scan(std::string_view prefix, std::string_view from,
                    const Visitor& visit) const override;

  // An absent value deletes the key.
  absl::Status Set(std::string key, std::optional<std::string> value);
  absl::Status Put(std::string key, const google::protobuf::MessageLite& record) {
    return Set(std::move(key), record.SerializeAsString());
  }
  absl::Status Delete(std::string_view key) { return Set(std::string(key), std::nullopt); }
  absl::Status DeleteAll(std::string_view prefix);

  // Calls `visit` with each key and record under `prefix`. It may change the record, and returns
  // false to delete it.
  template <typename Record, typename Visit>
  absl::Status Revise(std::string_view prefix, const Visit& visit) {
    return Scan(prefix, "",
                [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
                  ASSIGN_OR_RETURN(auto record, ParseRecord<Record>(key, value));
                  ASSIGN_OR_RETURN(const bool stays, absl::StatusOr<bool>(visit(key, record)));
                  std::optional<std::string> revised;
                  if (stays) revised = record.SerializeAsString();
                  if (revised != value) RETURN_IF_ERROR(Set(std::string(key), std::move(revised)));
                  return true;
                });
  }

  absl::Status Flush() const;

 private:
  Database& database_;
  mutable Changes changes_;
  mutable uint64_t bytes_ = 0;
};

}  // namespace evenfs::server
