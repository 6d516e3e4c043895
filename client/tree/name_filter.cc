#include "client/tree/name_filter.h"

#include <algorithm>

#include "absl/hash/hash.h"

namespace evenfs::client {
namespace {

// These give a false positive rate of about 1% when the filter is full.
constexpr uint64_t kBitsForName = 10;
constexpr int kProbes = 5;
constexpr uint64_t kMaxFilterBits = uint64_t{1} << 27;

}  // namespace

NameFilter::NameFilter(uint64_t names, uint64_t commit)
    : capacity_(2 * names),
      commit_(commit),
      bits_(std::clamp<uint64_t>(capacity_ * kBitsForName, 1, kMaxFilterBits)) {}

size_t NameFilter::BitOf(uint64_t hash, int probe) const {
  return absl::HashOf(hash, probe) % bits_.size();
}

void NameFilter::Add(std::string_view name) {
  const uint64_t hash = std::hash<std::string_view>()(name);
  for (int probe = 0; probe < kProbes; ++probe) bits_[BitOf(hash, probe)] = true;
  ++added_;
}

void NameFilter::CoverUpTo(std::string next) {
  complete_ = next.empty();
  next_ = std::move(next);
}

bool NameFilter::Excludes(std::string_view name) const {
  if (!complete_ && name >= next_) return false;
  const uint64_t hash = std::hash<std::string_view>()(name);
  for (int probe = 0; probe < kProbes; ++probe) {
    if (!bits_[BitOf(hash, probe)]) return true;
  }
  return false;
}

}  // namespace evenfs::client
