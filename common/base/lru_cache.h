#pragma once

#include <cstddef>
#include <list>
#include <utility>

#include "absl/container/flat_hash_map.h"

namespace evenfs {

// A map that evicts the least recently used values once their total cost exceeds `capacity`. Not
// thread-safe.
template <typename Key, typename Value>
class LruCache {
 public:
  explicit LruCache(size_t capacity) : capacity_(capacity) {}

  // Returns the value and marks it as used, or returns null if `key` is absent. The pointer is
  // valid until the next Put, Erase or Clear.
  Value* Find(const Key& key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return nullptr;
    items_.splice(items_.begin(), items_, found->second);
    return &found->second->value;
  }

  // Inserts or replaces a value. Even if `cost` exceeds the capacity, it stays until the next Put.
  void Put(const Key& key, Value value, size_t cost = 1) {
    Erase(key);
    while (!items_.empty() && cost_ + cost > capacity_) Erase(Key(items_.back().key));
    items_.push_front({key, std::move(value), cost});
    index_[key] = items_.begin();
    cost_ += cost;
  }

  void Erase(const Key& key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return;
    cost_ -= found->second->cost;
    items_.erase(found->second);
    index_.erase(found);
  }

  void Clear() {
    index_.clear();
    items_.clear();
    cost_ = 0;
  }

 private:
  struct Item {
    Key key;
    Value value;
    size_t cost;
  };

  size_t capacity_;
  size_t cost_ = 0;
  std::list<Item> items_;  // The most recently used first.
  absl::flat_hash_map<Key, typename std::list<Item>::iterator> index_;
};

}  // namespace evenfs
