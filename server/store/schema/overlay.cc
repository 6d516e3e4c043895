#include "server/store/schema/overlay.h"

namespace evenfs::server {

absl::StatusOr<std::optional<std::string>> Overlay::Get(std::string_view key) const {
  const auto changed = changes_->find(key);
  return changed == changes_->end() ? base_->Get(key) : changed->second;
}

absl::Status Overlay::Scan(std::string_view prefix, std::string_view from,
                           const Visitor& visit) const {
  auto next = changes_->lower_bound(std::max(prefix, from));
  bool more = true;
  // Visits the changed keys up to and including `last`, or all the remaining ones if it is absent.
  const auto catch_up = [&](std::optional<std::string_view> last) {
    for (; more && next != changes_->end() && next->first.starts_with(prefix) &&
           (!last || next->first <= *last);
         ++next) {
      if (!next->second) continue;
      ASSIGN_OR_RETURN(more, visit(next->first, *next->second));
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(base_->Scan(
      prefix, from, [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
        RETURN_IF_ERROR(catch_up(key));
        if (!more || changes_->contains(key)) return more;
        ASSIGN_OR_RETURN(more, visit(key, value));
        return more;
      }));
  return catch_up(std::nullopt);
}

}  // namespace evenfs::server
