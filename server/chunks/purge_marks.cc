#include "server/chunks/purge_marks.h"

#include <bit>

#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

constexpr size_t kMarkRecordsInCommit = 16'384;

}  // namespace

bool ChunkSet::Has(ChunkId chunk) const {
  const auto block = blocks_.find(BlockOf(chunk));
  return block != blocks_.end() && (block->second >> SlotOf(chunk) & 1U) != 0;
}

uint64_t ChunkSet::size() const {
  uint64_t count = 0;
  for (const auto& [block, bits] : blocks_) count += std::popcount(bits);
  return count;
}

absl::StatusOr<ChunkId> FindBaseWithoutFile(ChunkId chunk, ChunkRecords& records) {
  ASSIGN_OR_RETURN(const ChunkRecord* record, records.Find(chunk));
  const ChunkId base{record == nullptr ? 0 : record->location.base()};
  if (base == ChunkId{}) return base;
  ASSIGN_OR_RETURN(const ChunkUses uses, records.Uses(base));
  return uses.slices == 0 ? base : ChunkId{};
}

absl::Status AddPurgeMarks(Metadata& metadata, uint64_t purge, const ChunkSet& chunks) {
  auto next = chunks.blocks().begin();
  const auto add_some = [&](Transaction& transaction) {
    for (size_t count = 0; count < kMarkRecordsInCommit && next != chunks.blocks().end();
         ++count, ++next) {
      std::string key = keys::PurgeMarks(purge, next->first);
      ASSIGN_OR_RETURN(const auto stored, transaction.Find<pb::PurgeMarks>(key));
      pb::PurgeMarks marks;
      marks.set_chunks(next->second | (stored ? stored->chunks() : 0));
      transaction.Put(std::move(key), marks);
    }
    return absl::OkStatus();
  };
  while (next != chunks.blocks().end()) RETURN_IF_ERROR(metadata.Commit(add_some));
  return absl::OkStatus();
}

absl::Status ForEachPurgeMark(const Reader& reader, std::string_view prefix,
                              const std::function<absl::Status(ChunkId, uint64_t purge)>& visit) {
  return reader.Scan(
      prefix, "", [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(const auto marks, ParseRecord<pb::PurgeMarks>(key, value));
        const uint64_t purge = keys::LastNumber(key.substr(0, key.size() - sizeof(uint64_t)));
        for (uint32_t left = marks.chunks(); left != 0; left &= left - 1)
          RETURN_IF_ERROR(visit(ChunkAt(keys::LastNumber(key), std::countr_zero(left)), purge));
        return true;
      });
}

absl::Status RemovePurgeMarks(Metadata& metadata, const ChunkSet& chunks) {
  std::optional<std::string> from = "";
  const auto remove_some = [&](Transaction& transaction) {
    size_t count = 0;
    const auto remove = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
      const auto block = chunks.blocks().find(keys::LastNumber(key));
      if (block == chunks.blocks().end()) return true;
      if (++count > kMarkRecordsInCommit) {
        from = key;
        return false;
      }
      ASSIGN_OR_RETURN(auto marks, ParseRecord<pb::PurgeMarks>(key, value));
      marks.set_chunks(marks.chunks() & ~block->second);
      transaction.Set(std::string(key), marks.chunks() == 0
                                            ? std::nullopt
                                            : std::optional(marks.SerializeAsString()));
      return true;
    };
    const std::string start = std::exchange(from, std::nullopt).value_or("");
    return transaction.Scan(keys::kAllPurgeMarks, start, remove);
  };
  while (from) RETURN_IF_ERROR(metadata.Commit(remove_some));
  return absl::OkStatus();
}

}  // namespace evenfs::server
