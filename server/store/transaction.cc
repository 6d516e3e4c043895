#include "server/store/transaction.h"

#include <algorithm>

#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<std::optional<std::string>> Transaction::Get(std::string_view key) const {
  const auto changed = changes_.find(absl::string_view(key.data(), key.size()));
  return changed == changes_.end() ? base_.Get(key) : changed->second;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the check misses that the map takes the key.
void Transaction::Set(std::string key, std::optional<std::string> value) {
  const auto [change, is_new] = changes_.try_emplace(std::move(key));
  if (is_new) bytes_ += change->first.size();
  bytes_ += (value ? value->size() : 0) - (change->second ? change->second->size() : 0);
  change->second = std::move(value);
}

void Transaction::Discard() {
  changes_.clear();
  bytes_ = 0;
  counters_ = base_counters_;
}

bool Transaction::has_changes() const {
  return !changes_.empty() || counters_.SerializeAsString() != base_counters_.SerializeAsString();
}

std::vector<std::string> Transaction::ChangedKeys(std::string_view prefix) const {
  std::vector<std::string> changed;
  for (const auto& [key, value] : changes_) {
    if (key.starts_with(prefix)) changed.push_back(key);
  }
  return changed;
}

void Transaction::AddTo(Changes& earlier) const {
  for (const auto& [key, value] : changes_) earlier[key] = value;
  earlier[std::string(keys::kVolumeCounters)] = counters_.SerializeAsString();
}

pb::CommitRecord Transaction::Finish(const Changes& earlier) {
  changes_.insert(earlier.begin(), earlier.end());
  counters_.set_last_commit(counters_.last_commit() + 1);
  const CautiousClock::Memory date = clock_.Remember();
  counters_.set_trusted_seconds(absl::ToUnixSeconds(date.trusted));
  counters_.set_doubted_seconds(date.doubted ? absl::ToUnixSeconds(*date.doubted) : 0);
  Put(std::string(keys::kVolumeCounters), counters_);

  pb::CommitRecord record;
  record.set_number(counters_.last_commit());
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
