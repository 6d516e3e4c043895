#include "absl/container/flat_hash_map.h"
#include "common/chunk/page.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/read/chunk_reader.h"
#include "server/check/check.h"
#include "server/members/space.h"
#include "server/query/recipes.h"
#include "server/query/stripes.h"
#include "server/store/keys.h"

namespace evenfs::server {
namespace {

// References are counted in memory, for so many chunks at a time.
constexpr uint64_t kChunksInPass = 2'000'000;

// Counts the references to one part in `passes` of the chunks and shared pages.
class ReferencePass {
 public:
  ReferencePass(Inspection& inspection, uint64_t pass, uint64_t passes)
      : inspection_(inspection), pass_(pass), passes_(passes) {}

  absl::Status Run() {
    RETURN_IF_ERROR(inspection_.ForEach<pb::PageLink>(keys::kAllPages, [&](auto, const auto& link) {
      if (!link.has_shared_hash()) return CountSlices(link.single_slice());
      if (IsMine(HashOf(link.shared_hash()))) ++pages_[HashOf(link.shared_hash())];
      return absl::OkStatus();
    }));
    RETURN_IF_ERROR(
        inspection_.ForEach<pb::SharedPage>(keys::kAllSharedPages, [&](auto key, const auto& page) {
          if (const uint64_t hash = HashOf(key.substr(1)); IsMine(hash)) {
            inspection_.Compare(
                "refcount", [] { return "a shared page"; }, "references", page.references(),
                pages_[hash]);
          }
          return CountSlices(page.page());
        }));
    RETURN_IF_ERROR(inspection_.ForEach<pb::ChunkBlock>(
        keys::kAllChunkBlocks,
        [&](auto key, const auto& block) { return CompareBlock(keys::LastNumber(key), block); }));
    for (const auto& [id, use] : chunks_) {
      inspection_.AddContradiction("recipe", fmt::format("chunk {}", id),
                                   "is used, and is missing");
    }
    return absl::OkStatus();
  }

 private:
  struct Use {
    uint64_t references = 0;
    uint64_t reach = 0;
  };

  static uint64_t HashOf(std::string_view bytes) { return std::hash<std::string_view>()(bytes); }
  bool IsMine(uint64_t number) const { return number % passes_ == pass_; }

  absl::Status CountSlices(const pb::Page& page) {
    ASSIGN_OR_RETURN(const Slices slices, DecodePage(page));
    for (const Slice& slice : slices) {
      if (!IsMine(BlockOf(slice.chunk))) continue;
      Use& use = chunks_[Raw(slice.chunk)];
      use = {use.references + 1, std::max(use.reach, uint64_t{slice.chunk_offset} + slice.length)};
    }
    return absl::OkStatus();
  }

  absl::Status CompareBlock(uint64_t number, const pb::ChunkBlock& encoded) {
    if (!IsMine(number)) return absl::OkStatus();
    ASSIGN_OR_RETURN(const ChunkBlock block, DecodeBlock(encoded));
    const auto stored = inspection_.reader().Require<pb::ChunkUses>(keys::ChunkUses(number));
    const absl::StatusOr<ChunkUses> uses = stored.ok() ? DecodeUses(*stored) : stored.status();
    absl::Status status = uses.status();
    for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
      const uint64_t id = Raw(ChunkAt(number, slot));
      if (const std::optional<ChunkRecord>& chunk = block[slot])
        status.Update(Compare(id, *chunk, uses.ok() ? (*uses)[slot] : chunks_[id].references));
    }
    return status;
  }

  absl::Status Compare(uint64_t id, const ChunkRecord& chunk, uint64_t references) {
    const Use use = chunks_[id];
    chunks_.erase(id);
    const auto name = [&] { return fmt::format("chunk {}", id); };
    inspection_.Compare("refcount", name, "references", references, use.references);
    if (use.reach > chunk.location.length()) {
      inspection_.AddContradiction("recipe", name(), "is shorter than a recipe takes it to be");
    }
    ASSIGN_OR_RETURN(const auto indexed, inspection_.reader().Require<pb::FingerprintRecord>(
                                             keys::Fingerprint(chunk.fingerprint.bytes())));
    inspection_.Compare("recipe", name, "under its fingerprint", indexed.chunk(), id);
    inspection_.report().set_chunks(inspection_.report().chunks() + 1);
    return absl::OkStatus();
  }

  Inspection& inspection_;
  const uint64_t pass_;
  const uint64_t passes_;
  absl::flat_hash_map<uint64_t, Use> chunks_;
  absl::flat_hash_map<uint64_t, uint64_t> pages_;
};

// Returns how many pages it has.
absl::StatusOr<uint64_t> CheckRecipe(Inspection& inspection, const pb::InodeRecord& inode) {
  const InodeId id{inode.attributes().inode()};
  const auto path = [&] { return inspection.PathOf(id); };
  uint64_t pages = 0;
  uint64_t data_bytes = 0;
  const auto visit = [&](std::string_view key, const pb::PageLink& link) {
    ++pages;
    ASSIGN_OR_RETURN(const pb::Page page, FollowLink(inspection.reader(), link));
    ASSIGN_OR_RETURN(const Slices slices, DecodePage(page));
    for (const Slice& slice : slices) data_bytes += slice.length;
    const uint64_t number = keys::LastNumber(key);
    if (!IsCutOff(inode, number, link) && !slices.empty() &&
        number * kPageBytes + slices.back().end() > inode.attributes().size()) {
      inspection.AddContradiction("recipe", path(), "has data past its end");
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(inspection.ForEach<pb::PageLink>(keys::PagesOf(id), visit));
  inspection.Compare("recipe", path, "bytes of data", inode.attributes().data_bytes(), data_bytes);
  return pages;
}

absl::Status CheckRecipes(Inspection& inspection) {
  uint64_t owned = 0;
  RETURN_IF_ERROR(
      inspection.ForEach<pb::InodeRecord>(keys::kAllInodes, [&](auto, const auto& inode) {
        ASSIGN_OR_RETURN(const uint64_t pages, CheckRecipe(inspection, inode));
        owned += pages;
        return absl::OkStatus();
      }));
  RETURN_IF_ERROR(inspection.Scan(keys::kAllTrash, [&](std::string_view key, std::string_view) {
    const InodeId id{keys::LastNumber(key)};
    ASSIGN_OR_RETURN(const auto alive, inspection.reader().Get(keys::Inode(id)));
    ASSIGN_OR_RETURN(const uint64_t pages, alive ? 0 : inspection.Count(keys::PagesOf(id)));
    owned += pages;
    return absl::OkStatus();
  }));
  ASSIGN_OR_RETURN(const uint64_t all, inspection.Count(keys::kAllPages));
  inspection.Compare("recipe", [] { return "the volume"; }, "pages of files", all, owned);
  return absl::OkStatus();
}

struct StripeTotals {
  uint64_t chunks = 0;
  uint64_t deduplicated_bytes = 0;
  uint64_t compressed_bytes = 0;
  uint64_t shard_bytes = 0;
  absl::flat_hash_map<uint32_t, uint64_t> bytes_by_node;
};

absl::Status CheckStripe(Inspection& inspection, const pb::StripeRecord& record,
                         StripeTotals& totals) {
  const pb::Stripe& stripe = record.stripe();
  RETURN_IF_ERROR(ValidateStripe(stripe));
  for (const pb::Shard& shard : stripe.shards()) {
    totals.shard_bytes += shard.length();
    totals.bytes_by_node[shard.node()] += shard.length();
  }
  inspection.report().set_stripes(inspection.report().stripes() + 1);
  if (stripe.has_copy()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto chunks, ChunksOf(inspection.reader(), StripeId{stripe.id()}));
  uint64_t live_bytes = 0;
  for (const auto& [id, chunk, references] : chunks) {
    RETURN_IF_ERROR(ValidateLocation(chunk.location, stripe));
    ++totals.chunks;
    if (references == 0) continue;
    live_bytes += chunk.location.stored_length();
    totals.deduplicated_bytes += chunk.location.length();
  }
  totals.compressed_bytes += live_bytes;
  inspection.Compare(
      "stripe", [&] { return fmt::format("stripe {}", stripe.id()); }, "live bytes",
      record.live_bytes(), live_bytes);
  return absl::OkStatus();
}

}  // namespace

absl::Status CheckContent(Inspection& inspection) {
  ASSIGN_OR_RETURN(const auto ledger, inspection.reader().Require<pb::Ledger>(keys::kLedger));
  RETURN_IF_ERROR(CheckRecipes(inspection));
  const uint64_t passes = DivideRoundingUp(ledger.chunks() + 1, kChunksInPass);
  for (uint64_t pass = 0; pass < passes; ++pass) {
    RETURN_IF_ERROR(ReferencePass(inspection, pass, passes).Run());
  }
  StripeTotals totals;
  RETURN_IF_ERROR(inspection.ForEach<pb::StripeRecord>(
      keys::kAllStripes,
      [&](auto, const auto& each) { return CheckStripe(inspection, each, totals); }));
  const auto compare = [&](std::string_view what, uint64_t recorded, uint64_t actual) {
    inspection.Compare("total", [] { return "the volume"; }, what, recorded, actual);
  };
  compare("chunks in stripes", inspection.report().chunks(), totals.chunks);
  compare("chunks", ledger.chunks(), totals.chunks);
  compare("deduplicated bytes", ledger.deduplicated_bytes(), totals.deduplicated_bytes);
  compare("compressed bytes", ledger.compressed_bytes(), totals.compressed_bytes);
  compare("raw bytes", RawBytes(ledger), totals.shard_bytes);
  return inspection.ForEach<pb::NodeRecord>(keys::kAllNodes, [&](auto, const auto& node) {
    inspection.Compare(
        "total", [&] { return node.description().name(); }, "bytes of shards", node.shard_bytes(),
        totals.bytes_by_node[node.id()]);
    return absl::OkStatus();
  });
}

}  // namespace evenfs::server
