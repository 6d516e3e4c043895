#include "backup/replicate/frame_copier.h"

#include <set>

#include "common/stripe/read/frame_list.h"

namespace evenfs::backup {
namespace {

ChunkId BaseOf(const Transfer& delta) { return ChunkId{delta.source.chunks[0].location.base()}; }

PackedChunk EncryptFor(const ChunkCipher* cipher, PackedChunk plain, const Outgoing::Chunk& first) {
  if (cipher == nullptr) return plain;
  if (!IsLone(first.offer().location())) return cipher->EncryptFrame(std::move(plain));
  return cipher->Encrypt(Fingerprint::At(first.offer().fingerprint(), 0), std::move(plain));
}

}  // namespace

void FrameCopier::Omit(const absl::Status& reason) {
  const absl::MutexLock lock(&mutex_);
  omission_.Update(reason);
}

void FrameCopier::OmitDamaged() {
  Omit(absl::DataLossError(
      "some of its data is damaged at the source; 'evenfs verify' there lists the files"));
}

void FrameCopier::Prepare(Transfer& transfer, std::string_view base, bool expand) {
  Outgoing& outgoing = transfer.outgoing;
  const ChunkCipher* cipher = route_.target_cipher();
  PackedChunk expanded;
  const auto describe = [&](const DescribedChunk& chunk, std::string_view content) {
    pb::CommitRequest::Chunk& offer =
        *outgoing.chunks[&chunk - transfer.source.chunks.data()].mutable_offer();
    if (route_.changes_key())
      offer.mutable_fingerprint()->assign(VolumeFingerprint(cipher, content).bytes());
    if (route_.changes_key() && offer.sketch() != 0)
      offer.set_sketch(Raw(cipher == nullptr ? SketchOf(content) : cipher->KeyedSketch(content)));
    if (!expand) return;
    expanded = PackChunk(content, route_.target().volume().options().zstd_level());
    *offer.mutable_location() = expanded.location;
  };
  if (route_.can_decode() &&
      !checker_.Check(transfer.source, transfer.stored, base, describe).is_right())
    return OmitDamaged();
  const StoredChunk frame = transfer.source.AsChunk();
  outgoing.packed = {std::string(transfer.stored.view()), frame.location};
  transfer.stored = Buffer();
  if (expand) {
    outgoing.packed = EncryptFor(cipher, std::move(expanded), outgoing.chunks[0]);
  } else if (route_.changes_key()) {
    absl::StatusOr<PackedChunk> plain =
        route_.source_cipher() == nullptr
            ? std::move(outgoing.packed)
            : route_.source_cipher()->Decrypt(frame.fingerprint, outgoing.packed);
    if (!plain.ok()) return Omit(plain.status());
    outgoing.packed = EncryptFor(cipher, *std::move(plain), outgoing.chunks[0]);
  }
  transfer.is_ready = true;
}

absl::Status FrameCopier::Fetch(std::span<Transfer> transfers) {
  std::vector<Frame> frames;
  frames.reserve(transfers.size());
  for (const Transfer& transfer : transfers) frames.push_back({{transfer.source.chunks[0]}});
  std::vector<absl::StatusOr<Buffer>> fetched = checker_.Fetch(frames);
  bool has_failure = false;
  for (size_t i = 0; i < transfers.size(); ++i) {
    if (!fetched[i].ok()) {
      has_failure = true;
      Omit(Error(Code::kDataLoss,
                 "some of its data cannot be read at the source ({}); see 'evenfs status' there",
                 Message(fetched[i].status())));
      continue;
    }
    route_.NoteReceived(fetched[i]->size());
    transfers[i].stored = *std::move(fetched[i]);
    if (!transfers[i].source.is_delta()) Prepare(transfers[i], "", /*expand=*/false);
  }
  // If the link is down, this waits for it, or ends the run.
  return has_failure ? route_.AskSource(pb::DescribeVolumeRequest()).status() : absl::OkStatus();
}

absl::Status FrameCopier::CheckDeltas(const std::map<ChunkId, std::vector<Transfer*>>& by_base,
                                      const Bases& bases) {
  for (const bool at_source : {false, true}) {
    client::ServerLink& server = at_source ? route_.source() : route_.target();
    std::vector<ChunkId> ids;
    std::vector<const std::vector<Transfer*>*> users;
    for (const auto& [base, deltas] : by_base) {
      if (at_source != (route_.pushes() || !bases.contains(base))) continue;
      ids.push_back(at_source ? base : bases.at(base).id);
      users.push_back(&deltas);
    }
    ChunkCatalog catalog;
    const absl::Status described =
        catalog.Add(server, ids, pb::DescribeChunksRequest::ONLY_THESE, route_.deadline());
    RETURN_IF_ERROR(at_source ? Route::FromSource(described) : Route::FromTarget(described));
    std::vector<StoredChunk> chunks;
    for (size_t i = 0; i < ids.size(); ++i) {
      const DescribedChunk* chunk = catalog.Find(ids[i]);
      if (chunk == nullptr || IsDelta(chunk->location)) continue;
      users[chunks.size()] = users[i];
      chunks.push_back(*chunk);
    }
    ChunkReader reader(server.nodes(), /*hedge=*/false,
                       at_source ? route_.source_cipher() : route_.target_cipher());
    ReadContent(
        reader, chunks, [&] { return route_.deadline().Cancelled(); },
        [&](size_t index, const absl::StatusOr<std::string_view>& base) {
          if (!base.ok()) return Omit(Annotate(base.status(), "the base of a delta"));
          for (Transfer* delta : *users[index])
            Prepare(*delta, *base,
                    heals_ || delta->outgoing.heals || !bases.contains(BaseOf(*delta)));
        });
  }
  return absl::OkStatus();
}

absl::Status FrameCopier::PrepareDeltas(std::span<Transfer* const> deltas, const Bases& bases) {
  std::map<ChunkId, std::vector<Transfer*>> by_base;
  for (Transfer* delta : deltas) {
    Outgoing& outgoing = delta->outgoing;
    const auto base = bases.find(BaseOf(*delta));
    if (base != bases.end()) {
      outgoing.chunks[0].mutable_offer()->mutable_location()->set_base(Raw(base->second.id));
      if (!outgoing.heals) outgoing.pool = base->second.pool;
    }
    if (route_.can_decode()) {
      by_base[BaseOf(*delta)].push_back(delta);
    } else if (base != bases.end()) {
      Prepare(*delta, "", /*expand=*/false);
    }
  }
  return CheckDeltas(by_base, bases);
}

absl::Status FrameCopier::StoreReady(std::span<Transfer* const> transfers, uint64_t batch) {
  std::vector<Outgoing*> frames;
  for (Transfer* transfer : transfers) {
    if (transfer->is_ready) frames.push_back(&transfer->outgoing);
  }
  if (route_.changes_key()) {
    ASSIGN_OR_RETURN(const auto lacking, importer_.Link(frames, batch));
    std::erase_if(frames, [&](const Outgoing* frame) {
      if (heals_ && !frame->heals) return true;
      return std::ranges::none_of(frame->chunks, [&](const auto& chunk) {
        return lacking.contains(ChunkId{chunk.source_id()});
      });
    });
  }
  return importer_.Store(frames, batch);
}

absl::Status FrameCopier::Store(std::span<Transfer* const> transfers, uint64_t batch) {
  RETURN_IF_ERROR(StoreReady(transfers, batch));
  std::vector<Transfer*> deltas;
  std::set<ChunkId> ids;
  for (Transfer* transfer : transfers) {
    if (!transfer->source.is_delta() || transfer->stored.size() == 0) continue;
    deltas.push_back(transfer);
    ids.insert(BaseOf(*transfer));
  }
  ASSIGN_OR_RETURN(const Bases bases,
                   importer_.FindBases(std::vector(ids.begin(), ids.end()), batch));
  RETURN_IF_ERROR(PrepareDeltas(deltas, bases));
  return StoreReady(deltas, batch);
}

}  // namespace evenfs::backup
