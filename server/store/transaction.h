#pragma once

#include <optional>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "common/base/cautious_clock.h"
#include "proto/records.pb.h"
#include "server/store/reader.h"

namespace evenfs::server {

// A commit that is being decided. Get shows its own changes; Scan does not. Not thread-safe.
class Transaction final : public Reader {
 public:
  Transaction(const Reader& base, const pb::Ledger& ledger, CautiousClock& clock)
      : base_(base), clock_(clock), base_ledger_(ledger), ledger_(ledger) {}

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override;
  absl::Status Scan(std::string_view prefix, std::string_view from,
                    const Visitor& visit) const override {
    return base_.Scan(prefix, from, visit);
  }

  void Put(std::string key, const google::protobuf::MessageLite& record);
  // For a key that says all there is to say.
  void Mark(std::string key);
  void Delete(std::string key);

  pb::Ledger& ledger() { return ledger_; }
  DateRange now() const { return clock_.Read(); }
  // The store as it was before.
  const Reader& base() const { return base_; }

  // Numbers the commit. There is none if nothing was changed.
  std::optional<pb::CommitRecord> Finish();

 private:
  const Reader& base_;
  CautiousClock& clock_;
  const pb::Ledger base_ledger_;
  pb::Ledger ledger_;
  absl::flat_hash_map<std::string, std::optional<std::string>> changes_;
};

}  // namespace evenfs::server
