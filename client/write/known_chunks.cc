#include "client/write/known_chunks.h"

#include <cstring>

#include "common/base/status.h"
#include "common/io/envelope.h"

namespace evenfs::client {
namespace {

struct KnownEntry {
  uint64_t key = 0;
  ChunkId id{};
};

// The memory for one entry, including the hash table's unused slots.
constexpr uint64_t kBytesForKnownChunk = 24;
constexpr uint64_t kEntriesInPiece = 65'536;

uint64_t KeyOf(const Fingerprint& fingerprint) {
  uint64_t key = 0;
  std::memcpy(&key, fingerprint.bytes().data(), sizeof key);
  return key;
}

}  // namespace

KnownChunks::KnownChunks(Path path, uint64_t bytes)
    : path_(std::move(path)), limit_(bytes / kBytesForKnownChunk) {
  const absl::Status loaded = is_off() ? absl::OkStatus() : Load();
  if (!absl::IsNotFound(loaded)) LogIfError(loaded, "going on without the table of known chunks");
}

absl::Status KnownChunks::Load() {
  ASSIGN_OR_RETURN(const std::unique_ptr<File> file, LocalDisk().Open(path_));
  ASSIGN_OR_RETURN(const uint64_t size, file->Size());
  const uint64_t count = std::min<uint64_t>(size / sizeof(KnownEntry), limit_);
  for (uint64_t done = 0; done < count; done += kEntriesInPiece) {
    std::vector<KnownEntry> piece(std::min(kEntriesInPiece, count - done));
    RETURN_IF_ERROR(file->Read(done * sizeof(KnownEntry), {reinterpret_cast<char*>(piece.data()),
                                                           piece.size() * sizeof(KnownEntry)}));
    for (const KnownEntry& entry : piece) Put(entry.key, entry.id);
  }
  return absl::OkStatus();
}

absl::Status KnownChunks::Save() const {
  if (!changed_) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::unique_ptr<File> file, LocalDisk().Create(path_));
  const absl::MutexLock lock(&mutex_);
  std::string piece;
  uint64_t offset = 0;
  for (const auto& [key, id] : ids_) {
    piece += BytesOf(KnownEntry{key, id});
    if (piece.size() < kEntriesInPiece * sizeof(KnownEntry)) continue;
    RETURN_IF_ERROR(file->Write(offset, {piece}));
    offset += std::exchange(piece, {}).size();
  }
  return file->Write(offset, {piece});
}

std::optional<ChunkId> KnownChunks::Find(const Fingerprint& fingerprint) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = ids_.find(KeyOf(fingerprint));
  return found == ids_.end() ? std::nullopt : std::optional(found->second);
}

void KnownChunks::Add(const Fingerprint& fingerprint, ChunkId id) {
  Put(KeyOf(fingerprint), id);
  changed_ = true;
}

// A hint needs nearly all of a file's chunks, so long runs of ids are evicted together. The runs
// are chosen at random: evicting the oldest would give no hits at all to a repeated backup that is
// larger than the table.
void KnownChunks::Put(uint64_t key, ChunkId id) {
  constexpr uint64_t kIdsInRun = 16'384;
  if (is_off()) return;
  const absl::MutexLock lock(&mutex_);
  while (ids_.size() >= limit_) {
    absl::erase_if(ids_, [salt = RandomNumber()](const auto& entry) {
      return absl::HashOf(salt, Raw(entry.second) / kIdsInRun) % 8 == 0;
    });
  }
  ids_[key] = id;
}

}  // namespace evenfs::client
