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

// Buffers the changes of one commit. Get sees the buffered changes, but Scan does not. Not
// thread-safe.
class Transaction final : public Reader {
 public:
  Transaction(const Reader& base, const pb::VolumeCounters& counters, CautiousClock& clock)
      : base_(base), clock_(clock), base_counters_(counters), counters_(counters) {}

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override;
  absl::Status Scan(std::string_view prefix, std::string_view from,
                    const Visitor& visit) const override {
    return base_.Scan(prefix, from, visit);
  }
  SnapshotCaches* snapshot_caches() const override { return base_.snapshot_caches(); }

  // Stores the value, or deletes the key if there is none.
  void Set(std::string key, std::optional<std::string> value);
  void Put(std::string key, const google::protobuf::MessageLite& record) {
    Set(std::move(key), record.SerializeAsString());
  }
  // Stores a key that needs no value.
  void Mark(std::string key) { Set(std::move(key), ""); }
  void Delete(std::string key) { Set(std::move(key), std::nullopt); }

  // Drops all the changes so far, so that nothing is committed.
  void Discard();

  pb::VolumeCounters& counters() { return counters_; }
  DateRange now() const { return clock_.Read(); }
  // The state of the store before this transaction.
  const Reader& base() const { return base_; }

  // The approximate size of the commit record so far.
  uint64_t bytes() const { return bytes_; }
  // Work that can be spread over several commits should end this one when this is true.
  bool is_large() const { return bytes_ >= 8 * kMiB; }
  bool has_changes() const;
  // The keys under `prefix` that have been stored or deleted, in no particular order.
  std::vector<std::string> ChangedKeys(std::string_view prefix) const;

  // Adds this transaction's changes and the current volume counters to `earlier`, replacing older
  // values.
  void AddTo(Changes& earlier) const;
  // Assigns the next commit number and returns the record. The record also includes `earlier`, the
  // deferred changes that base() already shows. This must be the last call.
  pb::CommitRecord Finish(const Changes& earlier);

 private:
  const Reader& base_;
  CautiousClock& clock_;
  const pb::VolumeCounters base_counters_;
  pb::VolumeCounters counters_;
  uint64_t bytes_ = 0;
  absl::flat_hash_map<std::string, std::optional<std::string>> changes_;
};

}  // namespace evenfs::server
