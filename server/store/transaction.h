#pragma once

#include <optional>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "common/base/cautious_clock.h"
#include "common/base/units.h"
#include "proto/records.pb.h"
#include "server/store/schema/overlay.h"
#include "server/store/schema/reader.h"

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

  // About the size of the record, so far.
  uint64_t bytes() const { return bytes_; }
  // Work that can be spread over several commits stops here.
  bool is_large() const { return bytes_ >= 8 * kMiB; }
  bool has_changes() const;

  // Lays the changes, and the ledger as it is, over `earlier`.
  void AddTo(Changes& earlier) const;
  // Numbers the commit, which also makes the `earlier` changes that its base shows. It is the last
  // call.
  pb::CommitRecord Finish(const Changes& earlier);

 private:
  const Reader& base_;
  CautiousClock& clock_;
  const pb::Ledger base_ledger_;
  pb::Ledger ledger_;
  uint64_t bytes_ = 0;
  absl::flat_hash_map<std::string, std::optional<std::string>> changes_;
};

}  // namespace evenfs::server
