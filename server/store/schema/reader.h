#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/escaping.h"
#include "common/base/status.h"

namespace evenfs::server {

template <typename Record>
absl::StatusOr<Record> ParseRecord(std::string_view key, std::string_view value) {
  Record record;
  if (record.ParseFromArray(value.data(), static_cast<int>(value.size()))) return record;
  return Error(Code::kDataLoss, "the metadata record {} is damaged",
               absl::BytesToHexString(std::string(key)));
}

struct SnapshotCaches;

// One consistent state of the metadata store.
class Reader {
 public:
  // Returns true to continue the scan.
  using Visitor = std::function<absl::StatusOr<bool>(std::string_view key, std::string_view value)>;

  virtual ~Reader() = default;

  virtual absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const = 0;

  // Returns one value for each key. This can be faster than Get for many keys of one kind.
  virtual absl::StatusOr<std::vector<std::optional<std::string>>> GetMany(
      std::span<const std::string> keys) const {
    std::vector<std::optional<std::string>> values;
    for (const std::string& key : keys) {
      ASSIGN_OR_RETURN(values.emplace_back(), Get(key));
    }
    return values;
  }

  // Visits, in order, the keys that start with `prefix` and are not less than `from`.
  virtual absl::Status Scan(std::string_view prefix, std::string_view from,
                            const Visitor& visit) const = 0;

  // The caches through which snapshots should be loaded from this reader, or null.
  virtual SnapshotCaches* snapshot_caches() const { return nullptr; }

  template <typename Record>
  absl::StatusOr<std::optional<Record>> Find(std::string_view key) const {
    ASSIGN_OR_RETURN(const std::optional<std::string> value, Get(key));
    if (!value) return std::nullopt;
    return ParseRecord<Record>(key, *value);
  }

  // Like Scan, but parses each value as a Record.
  template <typename Record>
  absl::Status ForEach(std::string_view prefix, std::string_view from,
                       const std::function<absl::StatusOr<bool>(const Record&)>& visit) const {
    return Scan(prefix, from,
                [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
                  ASSIGN_OR_RETURN(const auto record, ParseRecord<Record>(key, value));
                  return visit(record);
                });
  }

  // Loads every record under `prefix` into memory, so use it only where there are few.
  template <typename Record>
  absl::StatusOr<std::vector<Record>> All(std::string_view prefix) const {
    std::vector<Record> records;
    RETURN_IF_ERROR(ForEach<Record>(prefix, "", [&](const Record& record) {
      records.push_back(record);
      return true;
    }));
    return records;
  }

  // Like Find, but fails with DataLoss if the record is missing. Use it for a record that another
  // record refers to.
  template <typename Record>
  absl::StatusOr<Record> Require(std::string_view key) const {
    ASSIGN_OR_RETURN(const std::optional<std::string> value, Get(key));
    if (value) return ParseRecord<Record>(key, *value);
    return Error(Code::kDataLoss, "the metadata record {} is missing",
                 absl::BytesToHexString(std::string(key)));
  }
};

}  // namespace evenfs::server
