// Checks reference counts without holding them all in memory. The counted things are divided
// into buckets by a hash. One pass keeps a sum for each bucket: it adds an item's hash for every
// use, and subtracts the hash times the recorded count. Correct counts make the sum zero. Only a
// bucket with another sum gets a second pass, which counts its items one by one.
#include "absl/container/flat_hash_map.h"
#include "absl/hash/hash.h"
#include "common/chunk/frame.h"
#include "common/chunk/page.h"
#include "server/chunks/chunk_records.h"
#include "server/maintenance/check/check.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kChunksInBucket = 2'000'000;

// Something that has a reference count: a chunk or a base, known by its id, or a shared page or a
// tree block, by a hash.
struct Counted {
  enum Kind : uint8_t { kChunk, kBase, kPage, kTreeBlock };

  Kind kind = kChunk;
  uint64_t number = 0;

  static Counted Hashed(Kind kind, std::string_view hash) {
    return {kind, std::hash<std::string_view>()(hash)};
  }
  uint64_t Hash() const { return absl::Hash<std::pair<Kind, uint64_t>>()({kind, number}); }
  std::string Name() const {
    if (kind == kChunk) return fmt::format("chunk {}", number);
    if (kind == kBase) return fmt::format("chunk {} as a base", number);
    return kind == kPage ? "a shared page" : "a tree block";
  }
};

// Calls the visitors for every use and every recorded count, and checks the chunk records on the
// way.
class ReferenceWalk {
 public:
  struct Visitors {
    std::function<void(Counted)> used;
    std::function<void(Counted, uint64_t references)> recorded;
  };

  ReferenceWalk(CheckRun& run, Visitors visitors) : run_(run), visit_(std::move(visitors)) {}

  absl::Status Run() {
    RETURN_IF_ERROR(run_.ForEach<pb::PageLink>(
        keys::kAllPages, [&](auto, const auto& link) { return VisitLink(link); }));
    RETURN_IF_ERROR(VisitTreeBlocks());
    RETURN_IF_ERROR(
        run_.ForEach<pb::SharedPage>(keys::kAllSharedPages, [&](auto key, const auto& page) {
          visit_.recorded(Counted::Hashed(Counted::kPage, key.substr(1)), page.reference_count());
          return VisitSlices(page.page());
        }));
    RETURN_IF_ERROR(
        run_.ForEach<pb::ChunkBlock>(keys::kAllChunkBlocks, [&](auto key, const auto& block) {
          if (block.bases().empty()) return absl::OkStatus();
          return VisitBlock(keys::LastNumber(key), block, &ReferenceWalk::VisitDelta);
        }));
    return run_.ForEach<pb::ChunkBlock>(keys::kAllChunkBlocks, [&](auto key, const auto& block) {
      return VisitBlock(keys::LastNumber(key), block, &ReferenceWalk::VisitChunk);
    });
  }

 private:
  absl::Status VisitLink(const pb::PageLink& link) {
    if (!link.has_shared_hash()) return VisitSlices(link.single_slice());
    visit_.used(Counted::Hashed(Counted::kPage, link.shared_hash()));
    return absl::OkStatus();
  }

  absl::Status VisitTreeBlocks() {
    const auto use = [&](const auto& owner) {
      if (owner.has_tree()) visit_.used(Counted::Hashed(Counted::kTreeBlock, owner.tree().hash()));
      return absl::OkStatus();
    };
    RETURN_IF_ERROR(run_.ForEach<pb::Snapshot>(keys::kAllSnapshots,
                                               [&](auto, const auto& each) { return use(each); }));
    RETURN_IF_ERROR(run_.ForEach<pb::TreeBlock>(keys::kAllTreeBlocks, [&](auto, const auto& block) {
      absl::Status status;
      for (const pb::TreeItem& item : block.items()) {
        status.Update(use(item));
        if (item.has_page()) status.Update(VisitLink(item.page()));
      }
      return status;
    }));
    RETURN_IF_ERROR(run_.Scan(keys::kAllHeldBlocks, [&](std::string_view key, std::string_view) {
      visit_.used(Counted::Hashed(Counted::kTreeBlock, key.substr(keys::HeldBlock(0).size())));
      return absl::OkStatus();
    }));
    return run_.ForEach<pb::TreeBlockUses>(keys::kAllTreeBlockUses, [&](auto key,
                                                                        const auto& uses) {
      visit_.recorded(Counted::Hashed(Counted::kTreeBlock, key.substr(1)), uses.reference_count());
      return absl::OkStatus();
    });
  }

  absl::Status VisitSlices(const pb::Page& page) {
    ASSIGN_OR_RETURN(const Slices slices, DecodePage(page));
    for (const Slice& slice : slices) {
      const Counted counted{.number = Raw(slice.chunk)};
      const absl::StatusOr<const ChunkRecord*> chunk = records_.Find(slice.chunk);
      if (!absl::IsDataLoss(chunk.status())) RETURN_IF_ERROR(chunk.status());
      if (!chunk.ok() || *chunk == nullptr) {
        run_.AddContradiction("recipe", counted.Name(), "is used, and is missing");
        continue;
      }
      visit_.used(counted);
      if (uint64_t{slice.chunk_offset} + slice.length > (*chunk)->location.length()) {
        run_.AddContradiction("recipe", counted.Name(), "is shorter than a recipe takes it to be");
      }
    }
    return absl::OkStatus();
  }

  absl::Status VisitBlock(uint64_t number, const pb::ChunkBlock& encoded,
                          absl::Status (ReferenceWalk::*visit)(ChunkId, const ChunkRecord&)) {
    ASSIGN_OR_RETURN(const ChunkBlock block, DecodeBlock(encoded));
    absl::Status status;
    for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
      if (const std::optional<ChunkRecord>& chunk = block[slot])
        status.Update((this->*visit)(ChunkAt(number, slot), *chunk));
    }
    return status;
  }

  // Only a delta that is referenced needs its base.
  absl::Status VisitDelta(ChunkId id, const ChunkRecord& chunk) {
    if (!IsDelta(chunk.location)) return absl::OkStatus();
    ASSIGN_OR_RETURN(const ChunkUses uses, records_.Uses(id));
    if (!uses.any()) return absl::OkStatus();
    const std::string name = Counted{.number = Raw(id)}.Name();
    ASSIGN_OR_RETURN(const ChunkRecord* base, records_.Find(ChunkId{chunk.location.base()}));
    if (base == nullptr) {
      run_.AddContradiction("recipe", name, "is a delta, and its base is missing");
      return absl::OkStatus();
    }
    visit_.used({Counted::kBase, chunk.location.base()});
    if (IsDelta(base->location) || base->scope != chunk.scope || base->pool != chunk.pool)
      run_.AddContradiction("recipe", name,
                            "has a base that is a delta, or lies in another pool or scope");
    return absl::OkStatus();
  }

  absl::Status VisitChunk(ChunkId id, const ChunkRecord& chunk) {
    const Counted counted{.number = Raw(id)};
    run_.report().set_chunks(run_.report().chunks() + 1);
    ASSIGN_OR_RETURN(const ChunkUses uses, records_.Uses(id));
    visit_.recorded(counted, uses.slices);
    visit_.recorded({Counted::kBase, Raw(id)}, uses.deltas);
    // A confined mount's chunk need not be in the index, since storing it again replaces it there.
    if (chunk.scope != Scope{}) return absl::OkStatus();
    ASSIGN_OR_RETURN(const auto indexed,
                     records_.IdsOf(chunk.scope, chunk.pool, {&chunk.fingerprint, 1}));
    if (!indexed[0]) {
      run_.AddContradiction("recipe", counted.Name(), "is missing from the fingerprint index");
      return absl::OkStatus();
    }
    run_.Compare(
        "recipe", [&] { return counted.Name(); }, "under its fingerprint", Raw(*indexed[0]),
        Raw(id));
    return absl::OkStatus();
  }

  CheckRun& run_;
  const Visitors visit_;
  ChunkRecords records_{run_.reader()};
};

absl::Status CountBucket(CheckRun& run, uint64_t bucket, uint64_t buckets) {
  absl::flat_hash_map<std::pair<Counted::Kind, uint64_t>, uint64_t> uses;
  const auto used = [&](Counted each) {
    if (each.Hash() % buckets == bucket) ++uses[{each.kind, each.number}];
  };
  // The walk visits all the uses of an item before its recorded count.
  const auto recorded = [&](Counted each, uint64_t references) {
    if (each.Hash() % buckets != bucket) return;
    run.Compare(
        "refcount", [&] { return each.Name(); }, "references", references,
        uses[{each.kind, each.number}]);
  };
  pb::CheckResponse reported_before;
  CheckRun again = run.Into(reported_before);
  return ReferenceWalk(again, {used, recorded}).Run();
}

}  // namespace

absl::Status CheckReferences(CheckRun& run, uint64_t chunks) {
  std::vector<uint64_t> sums(chunks / kChunksInBucket + 1);
  // The hashes are made odd, so that no error in a count can multiply one to zero modulo 2^64.
  const auto used = [&](Counted each) { sums[each.Hash() % sums.size()] += each.Hash() | 1; };
  const auto recorded = [&](Counted each, uint64_t references) {
    sums[each.Hash() % sums.size()] -= references * (each.Hash() | 1);
  };
  RETURN_IF_ERROR(ReferenceWalk(run, {used, recorded}).Run());
  for (uint64_t bucket = 0; bucket < sums.size(); ++bucket) {
    if (sums[bucket] != 0) RETURN_IF_ERROR(CountBucket(run, bucket, sums.size()));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
