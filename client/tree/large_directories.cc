#include "client/tree/large_directories.h"

#include "common/base/units.h"

namespace evenfs::client {
namespace {

constexpr size_t kSingleNames = 4096;
constexpr size_t kWatchedDirectories = 64;
constexpr size_t kFilterBytes = 16 * kMiB;
// Names in random order ascend this many times in a row about once in forty thousand tries.
constexpr int kRisingForRun = 7;
constexpr int kAbsentForFilter = 64;

}  // namespace

LargeDirectories::LargeDirectories()
    : names_(kSingleNames), patterns_(kWatchedDirectories), filters_(kFilterBytes) {}

LargeDirectories::Pattern& LargeDirectories::PatternOf(InodeId directory) {
  if (patterns_.Find(directory) == nullptr) patterns_.Put(directory, {});
  return *patterns_.Find(directory);
}

std::optional<InodeId> LargeDirectories::Find(EntryKeyView name, uint64_t floor) {
  const NameFilter* filter = filters_.Find(name.first);
  if (filter != nullptr && filter->commit() >= floor && filter->Excludes(name.second))
    return kNoInode;
  const KnownName* known = names_.Find(EntryKey(name));
  return known != nullptr && known->commit >= floor ? std::optional(known->inode) : std::nullopt;
}

bool LargeDirectories::NoteMiss(EntryKeyView name) {
  Pattern& pattern = PatternOf(name.first);
  if (name.second != pattern.last_missed)
    pattern.rising =
        name.second > pattern.last_missed ? std::min(pattern.rising + 1, kRisingForRun) : 0;
  pattern.last_missed = name.second;
  return pattern.rising >= kRisingForRun;
}

std::optional<std::string> LargeDirectories::NextNames(InodeId directory, uint64_t entries,
                                                       uint64_t floor) {
  const NameFilter* filter = filters_.Find(directory);
  if (filter == nullptr || filter->commit() < floor || filter->is_over_capacity()) {
    Pattern& pattern = PatternOf(directory);
    if (pattern.absent < kAbsentForFilter) return std::nullopt;
    pattern.absent = 0;
    NameFilter fresh(entries, floor);
    const size_t bytes = fresh.bytes();
    filters_.Put(directory, std::move(fresh), bytes);
    return "";
  }
  return filter->uncovered() == nullptr ? std::nullopt : std::optional(*filter->uncovered());
}

void LargeDirectories::Remember(EntryKeyView name, InodeId inode, uint64_t commit) {
  names_.Put(EntryKey(name), {inode, commit});
  int& absent = PatternOf(name.first).absent;
  if (inode == kNoInode) absent = std::min(absent + 1, kAbsentForFilter);
}

void LargeDirectories::RememberNames(const pb::Listing& listing, const std::string& from,
                                     uint64_t commit) {
  NameFilter* filter = filters_.Find(InodeId{listing.directory()});
  if (filter == nullptr || commit < filter->commit() || filter->uncovered() == nullptr ||
      *filter->uncovered() != from) {
    return;
  }
  for (const pb::Listing::Entry& entry : listing.entries()) filter->Add(entry.name());
  filter->CoverUpTo(listing.next());
}

void LargeDirectories::Set(const EntryKey& name, InodeId inode) {
  if (KnownName* known = names_.Find(name)) known->inode = inode;
  NameFilter* filter = filters_.Find(name.first);
  if (filter != nullptr && inode != kNoInode) filter->Add(name.second);
}

void LargeDirectories::Clear() {
  names_.Clear();
  filters_.Clear();
}

}  // namespace evenfs::client
