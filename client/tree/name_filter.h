#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace evenfs::client {

// A Bloom filter of the names in one directory. It can prove that a name is absent, at the cost of
// a few bytes for each entry. It is filled in name order, and can be used for the part that it
// covers so far. Not thread-safe.
class NameFilter {
 public:
  // Sizes the filter for twice the directory's current number of `names`. The names that are added
  // must have been read at `commit` or later.
  NameFilter(uint64_t names, uint64_t commit);

  void Add(std::string_view name);
  // Declares that every name before `next` has been added. An empty `next` means the whole
  // directory.
  void CoverUpTo(std::string next);
  bool Excludes(std::string_view name) const;

  // Returns the start of the part that is not covered yet, or null if the filter is complete.
  const std::string* uncovered() const { return complete_ ? nullptr : &next_; }
  // Whether the filter is over capacity, so that a new one would give far fewer false positives.
  bool is_over_capacity() const { return added_ > capacity_; }
  uint64_t commit() const { return commit_; }
  size_t bytes() const { return bits_.size() / 8; }

 private:
  size_t BitOf(uint64_t hash, int probe) const;

  uint64_t capacity_;
  uint64_t commit_;
  std::vector<bool> bits_;
  uint64_t added_ = 0;
  std::string next_;
  bool complete_ = false;
};

}  // namespace evenfs::client
