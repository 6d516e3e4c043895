#include "server/store/transaction.h"

#include <algorithm>

#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<std::optional<std::string>> Transaction::Get(std::string_view key) const {
  const auto changed = changes_.find(absl::string_view(key.data(), key.size()));
  return changed == changes_.end() ? base_.Get(key) : changed->second;
}

// NOLINTBEGIN(performance-unnecessary-value-param): the check misses that the map takes the keys.
void Transaction::Put(std::string key, const google::protobuf::MessageLite& record) {
  std::string value = record.SerializeAsString();
  const auto [change, is_new] = changes_.try_emplace(std::move(key));
  if (is_new) bytes_ += change->first.size();
  bytes_ += value.size() - (change->second ? change->second->size() : 0);
  change->second = std::move(value);
}

void Transaction::Mark(std::string key) {
  bytes_ += key.size();
  changes_[std::move(key)] = "";
}

void Transaction::Delete(std::string key) {
  bytes_ += key.size();
  changes_[std::move(key)] = std::nullopt;
}
// NOLINTEND(performance-unnecessary-value-param)

bool Transaction::has_changes() const {
  return !changes_.empty() || ledger_.SerializeAsString() != base_ledger_.SerializeAsString();
}

void Transaction::AddTo(Changes& earlier) const {
  for (const auto& [key, value] : changes_) earlier[key] = value;
  earlier[std::string(keys::kLedger)] = ledger_.SerializeAsString();
}

pb::CommitRecord Transaction::Finish(const Changes& earlier) {
  changes_.insert(earlier.begin(), earlier.end());
  ledger_.set_last_commit(ledger_.last_commit() + 1);
  const CautiousClock::Memory date = clock_.Remember();
  ledger_.set_trusted_seconds(absl::ToUnixSeconds(date.trusted));
  ledger_.set_doubted_seconds(date.doubted ? absl::ToUnixSeconds(*date.doubted) : 0);
  Put(std::string(keys::kLedger), ledger_);

  pb::CommitRecord record;
  record.set_number(ledger_.last_commit());
  for (auto& [key, value] : changes_) {
    pb::CommitRecord::Mutation& mutation = *record.add_mutations();
    mutation.set_key(key);
    if (value) mutation.set_value(*std::move(value));
  }
  changes_.clear();
  // RocksDB takes keys several times faster in order.
  std::sort(record.mutable_mutations()->pointer_begin(), record.mutable_mutations()->pointer_end(),
            [](const auto* a, const auto* b) { return a->key() < b->key(); });
  return record;
}

}  // namespace evenfs::server
