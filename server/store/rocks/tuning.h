// How RocksDB is set up for the metadata.
#pragma once

#include <rocksdb/db.h>

#include <string_view>
#include <vector>

namespace evenfs::server {

struct Tuning {
  // Without `flushes`, the memtables may grow twice as large before they must be flushed.
  Tuning(bool flushes, bool compacts);

  // Returns the index in `families` of the column family that holds the key.
  static size_t FamilyOf(std::string_view key);

  rocksdb::Options options;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;
};

}  // namespace evenfs::server
