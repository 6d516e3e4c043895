#include "server/chunks/chunk_claims.h"

#include "common/base/clock.h"
#include "common/chunk/fingerprint.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kGenerationTime = absl::Seconds(10);
constexpr size_t kGenerationClaims = 400'000;

}  // namespace

void ChunkClaims::Claim(Scope scope, const pb::FindChunksRequest& request,
                        const std::vector<uint32_t>& unknown, pb::FindChunksResponse& response) {
  const uint64_t mount = std::hash<std::string>()(request.session().mount());
  const absl::MutexLock lock(&mutex_);
  auto& [newer, older] = generations_;
  const absl::Duration age = MonotonicNow() - generation_start_;
  if (age >= kGenerationTime || newer.size() >= kGenerationClaims) {
    older = std::exchange(newer, {});
    if (age >= 2 * kGenerationTime) older.clear();
    generation_start_ += age;
  }
  for (const uint32_t index : unknown) {
    const uint64_t key =
        absl::HashOf(scope, BindingOf(request), Fingerprint::At(request.fingerprints(), index));
    const auto old = older.find(key);
    const uint64_t owner =
        old != older.end() ? old->second : newer.try_emplace(key, mount).first->second;
    if (owner != mount) response.add_awaited(index);
  }
}

}  // namespace evenfs::server
