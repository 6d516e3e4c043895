#include "common/chunk/exported_block.h"

#include "common/base/status.h"
#include "common/chunk/fingerprint.h"

namespace evenfs {

absl::StatusOr<ExportedBlock> ExportedBlock::Parse(const pb::ExportedBlocks::Block& sent) {
  const auto damaged = [] { return absl::DataLossError("the source has sent damaged metadata"); };
  ExportedBlock parsed{.hash = std::string(Fingerprint::Of(sent.block()).bytes())};
  if (!parsed.block.ParseFromString(sent.block()) || parsed.block.items().empty()) return damaged();
  auto shared = sent.pages().begin();
  for (const pb::TreeItem& item : parsed.block.items()) {
    if (!item.has_page()) continue;
    const bool is_shared = item.page().has_shared_hash();
    if (is_shared &&
        (shared == sent.pages().end() ||
         Fingerprint::Of(shared->SerializeAsString()).bytes() != item.page().shared_hash()))
      return damaged();
    ASSIGN_OR_RETURN(parsed.pages.emplace_back(),
                     DecodePage(is_shared ? *shared++ : item.page().single_slice()));
    if (parsed.pages.back().empty()) return damaged();
  }
  return parsed;
}

}  // namespace evenfs
