#pragma once

#include "common/base/lru_cache.h"
#include "server/chunks/chunk_records.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Adds up the stored size of the chunks that a new snapshot has, and that were stored after an
// earlier one. Ids rise, so those are the chunks from some id on.
class AddedData {
 public:
  AddedData(const Reader& view, ChunkId first_new) : view_(view), first_new_(first_new) {}

  absl::Status Count(const pb::TreeBlock& block);
  uint64_t bytes() const { return bytes_; }

 private:
  const Reader& view_;
  const ChunkId first_new_;
  ChunkRecords chunks_{view_};
  // A bit for each chunk that has been counted, by its block. A chunk that recurs after millions of
  // others is counted again.
  LruCache<uint64_t, uint32_t> counted_{262'144};
  uint64_t bytes_ = 0;
};

}  // namespace evenfs::server
