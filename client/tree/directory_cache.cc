#include "client/tree/directory_cache.h"

namespace evenfs::client {
namespace {

// A range is evicted as a whole, so one that grows beyond this many entries is split.
constexpr size_t kMaxRange = 2048;
// The memory overhead of a range, counted in entries.
constexpr size_t kRangeCost = 3;

}  // namespace

DirectoryCache::Items::iterator DirectoryCache::Preceding(InodeId directory,
                                                          std::string_view name) {
  const auto after = items_.upper_bound(EntryKeyView(directory, name));
  if (after == items_.begin() || std::prev(after)->first.first != directory) return items_.end();
  return std::prev(after);
}

DirectoryCache::Items::iterator DirectoryCache::Cover(InodeId directory, std::string_view name) {
  const auto it = Preceding(directory, name);
  if (it == items_.end()) return it;
  const std::string& next = it->second.range.next;
  return next.empty() || name < next ? it : items_.end();
}

const NameRange* DirectoryCache::Find(InodeId directory, std::string_view name) {
  const auto it = Cover(directory, name);
  if (it == items_.end()) return nullptr;
  uses_.splice(uses_.begin(), uses_, it->second.use);
  return &it->second.range;
}

std::string DirectoryCache::GapStart(InodeId directory, std::string_view name) {
  const auto it = Preceding(directory, name);
  return it == items_.end() ? "" : it->second.range.next;
}

void DirectoryCache::Insert(InodeId directory, const std::string& from, NameRange range) {
  if (Cover(directory, from) != items_.end()) return;
  const auto following = items_.upper_bound(EntryKeyView(directory, from));
  if (following != items_.end() && following->first.first == directory &&
      (range.next.empty() || following->first.second < range.next)) {
    range.next = following->first.second;
    range.entries.erase(range.entries.lower_bound(range.next), range.entries.end());
  }
  cost_ += range.entries.size();
  Add({directory, from}, std::move(range));
  Shrink();
}

void DirectoryCache::Set(InodeId directory, const std::string& name, InodeId inode) {
  const auto it = Cover(directory, name);
  if (it == items_.end()) return;
  NameRange& range = it->second.range;
  if (inode == kNoInode) {
    cost_ -= range.entries.erase(name);
    return;
  }
  if (range.entries.insert_or_assign(name, inode).second) ++cost_;
  if (range.entries.size() > kMaxRange) {
    const auto middle = std::next(range.entries.begin(), kMaxRange / 2);
    NameRange upper{{middle, range.entries.end()}, range.next, range.commit};
    range.next = middle->first;
    range.entries.erase(middle, range.entries.end());
    Add({directory, range.next}, std::move(upper));
  }
  Shrink();
}

void DirectoryCache::Add(EntryKey key, NameRange range) {
  const auto it = items_.emplace(std::move(key), Item{.range = std::move(range)}).first;
  it->second.use = uses_.insert(uses_.begin(), &it->first);
  cost_ += kRangeCost;
}

DirectoryCache::Items::iterator DirectoryCache::Erase(Items::iterator item) {
  cost_ -= item->second.range.entries.size() + kRangeCost;
  uses_.erase(item->second.use);
  return items_.erase(item);
}

void DirectoryCache::Shrink() {
  while (cost_ > capacity_ && items_.size() > 1) Erase(items_.find(*uses_.back()));
}

void DirectoryCache::Drop(InodeId directory) {
  auto it = items_.lower_bound(EntryKeyView(directory, ""));
  while (it != items_.end() && it->first.first == directory) it = Erase(it);
}

void DirectoryCache::Clear() {
  uses_.clear();
  items_.clear();
  cost_ = 0;
}

}  // namespace evenfs::client
