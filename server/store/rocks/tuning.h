// How RocksDB is set up for the metadata.
#pragma once

#include <rocksdb/db.h>

#include <string_view>
#include <vector>

namespace evenfs::server {

struct Tuning {
  // Without `flushes`, twice as much may gather in memory before it has to become a table.
  Tuning(bool flushes, bool compacts);

  // The position, among `families`, of the one that holds the key.
  static size_t FamilyOf(std::string_view key);

  rocksdb::Options options;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;
};

}  // namespace evenfs::server
