// A volume's reference counts do not fit in memory. So they are divided into buckets, and one walk
// sums for each a hash of every use, less that of every recorded reference. Only a bucket whose sum
// is not zero is then counted one by one.
#include "absl/container/flat_hash_map.h"
#include "absl/hash/hash.h"
#include "common/chunk/page.h"
#include "server/check/check.h"
#include "server/chunks/chunk_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kChunksInBucket = 2'000'000;

// A chunk by its id, or a shared page by a hash.
struct Counted {
  bool is_page = false;
  uint64_t number = 0;

  static Counted Page(std::string_view hash) { return {true, std::hash<std::string_view>()(hash)}; }
  uint64_t Hash() const { return absl::Hash<std::pair<bool, uint64_t>>()({is_page, number}); }
  std::string Name() const { return is_page ? "a shared page" : fmt::format("chunk {}", number); }
};

// Tells of every use, and of every recorded count. On the way it checks the chunks' records.
class ReferenceWalk {
 public:
  struct Visitors {
    std::function<void(Counted)> used;
    std::function<void(Counted, uint64_t references)> recorded;
  };

  ReferenceWalk(Inspection& inspection, Visitors visitors)
      : inspection_(inspection), visit_(std::move(visitors)) {}

  absl::Status Run() {
    RETURN_IF_ERROR(inspection_.ForEach<pb::PageLink>(keys::kAllPages, [&](auto, const auto& link) {
      if (!link.has_shared_hash()) return VisitSlices(link.single_slice());
      visit_.used(Counted::Page(link.shared_hash()));
      return absl::OkStatus();
    }));
    RETURN_IF_ERROR(
        inspection_.ForEach<pb::SharedPage>(keys::kAllSharedPages, [&](auto key, const auto& page) {
          visit_.recorded(Counted::Page(key.substr(1)), page.references());
          return VisitSlices(page.page());
        }));
    return inspection_.ForEach<pb::ChunkBlock>(
        keys::kAllChunkBlocks,
        [&](auto key, const auto& block) { return VisitBlock(keys::LastNumber(key), block); });
  }

 private:
  absl::Status VisitSlices(const pb::Page& page) {
    ASSIGN_OR_RETURN(const Slices slices, DecodePage(page));
    for (const Slice& slice : slices) {
      const Counted counted{.number = Raw(slice.chunk)};
      const absl::StatusOr<const ChunkRecord*> chunk = records_.Find(slice.chunk);
      if (!absl::IsDataLoss(chunk.status())) RETURN_IF_ERROR(chunk.status());
      if (!chunk.ok() || *chunk == nullptr) {
        inspection_.AddContradiction("recipe", counted.Name(), "is used, and is missing");
        continue;
      }
      visit_.used(counted);
      if (uint64_t{slice.chunk_offset} + slice.length > (*chunk)->location.length()) {
        inspection_.AddContradiction("recipe", counted.Name(),
                                     "is shorter than a recipe takes it to be");
      }
    }
    return absl::OkStatus();
  }

  absl::Status VisitBlock(uint64_t number, const pb::ChunkBlock& encoded) {
    ASSIGN_OR_RETURN(const ChunkBlock block, DecodeBlock(encoded));
    absl::Status status;
    for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
      if (const std::optional<ChunkRecord>& chunk = block[slot])
        status.Update(VisitChunk(ChunkAt(number, slot), *chunk));
    }
    return status;
  }

  absl::Status VisitChunk(ChunkId id, const ChunkRecord& chunk) {
    const Counted counted{.number = Raw(id)};
    inspection_.report().set_chunks(inspection_.report().chunks() + 1);
    ASSIGN_OR_RETURN(const uint64_t references, records_.References(id));
    visit_.recorded(counted, references);
    // A confined mount's chunk leaves the index when it is stored again.
    if (chunk.scope != Scope{}) return absl::OkStatus();
    ASSIGN_OR_RETURN(const auto indexed,
                     inspection_.reader().Require<pb::FingerprintRecord>(
                         keys::Fingerprint(chunk.scope, chunk.pool, chunk.fingerprint.bytes())));
    inspection_.Compare(
        "recipe", [&] { return counted.Name(); }, "under its fingerprint", indexed.chunk(),
        Raw(id));
    return absl::OkStatus();
  }

  Inspection& inspection_;
  const Visitors visit_;
  ChunkRecords records_{inspection_.reader()};
};

absl::Status CountBucket(Inspection& inspection, uint64_t bucket, uint64_t buckets) {
  absl::flat_hash_map<std::pair<bool, uint64_t>, uint64_t> uses;
  const auto used = [&](Counted each) {
    if (each.Hash() % buckets == bucket) ++uses[{each.is_page, each.number}];
  };
  // The walk comes to a count after all its uses.
  const auto recorded = [&](Counted each, uint64_t references) {
    if (each.Hash() % buckets != bucket) return;
    inspection.Compare(
        "refcount", [&] { return each.Name(); }, "references", references,
        uses[{each.is_page, each.number}]);
  };
  pb::CheckResponse reported_before;
  Inspection again = inspection.Into(reported_before);
  return ReferenceWalk(again, {used, recorded}).Run();
}

}  // namespace

absl::Status CheckReferences(Inspection& inspection, uint64_t chunks) {
  std::vector<uint64_t> sums(chunks / kChunksInBucket + 1);
  // The terms are odd, so that no error in a count can multiply one to zero.
  const auto used = [&](Counted each) { sums[each.Hash() % sums.size()] += each.Hash() | 1; };
  const auto recorded = [&](Counted each, uint64_t references) {
    sums[each.Hash() % sums.size()] -= references * (each.Hash() | 1);
  };
  RETURN_IF_ERROR(ReferenceWalk(inspection, {used, recorded}).Run());
  for (uint64_t bucket = 0; bucket < sums.size(); ++bucket) {
    if (sums[bucket] != 0) RETURN_IF_ERROR(CountBucket(inspection, bucket, sums.size()));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
