#include "server/recovery/salvage/scratch_store.h"

#include "common/base/units.h"

namespace evenfs::server {

absl::StatusOr<std::optional<std::string>> ScratchStore::Get(std::string_view key) const {
  const auto changed = changes_.find(key);
  return changed == changes_.end() ? database_.Snapshot()->Get(key) : changed->second;
}

absl::Status ScratchStore::Scan(std::string_view prefix, std::string_view from,
                                const Visitor& visit) const {
  // Flush only if the range has buffered changes. A tree walk scans once for each directory, and a
  // write each time would take far longer than the walk.
  const auto first = changes_.lower_bound(prefix);
  if (first != changes_.end() && first->first.starts_with(prefix)) RETURN_IF_ERROR(Flush());
  return database_.Snapshot()->Scan(prefix, from, visit);
}

absl::Status ScratchStore::Set(std::string key, std::optional<std::string> value) {
  bytes_ += key.size() + (value ? value->size() : 0);
  changes_.insert_or_assign(std::move(key), std::move(value));
  return bytes_ < 8 * kMiB ? absl::OkStatus() : Flush();
}

absl::Status ScratchStore::DeleteAll(std::string_view prefix) {
  return Scan(prefix, "", [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
    RETURN_IF_ERROR(Delete(key));
    return true;
  });
}

absl::Status ScratchStore::Flush() const {
  pb::CommitRecord record;
  for (auto& [key, value] : std::exchange(changes_, {})) {
    pb::CommitRecord::Mutation& mutation = *record.add_mutations();
    mutation.set_key(key);
    if (value) mutation.set_value(*std::move(value));
  }
  bytes_ = 0;
  return record.mutations().empty() ? absl::OkStatus() : database_.Apply(record);
}

}  // namespace evenfs::server
