#include "server/store/rocks/tuning.h"

#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/table_properties_collectors.h>
#include <spdlog/spdlog.h>

#include <array>
#include <cstdio>

#include "common/base/units.h"
#include "common/process/limits.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kBlockCacheBytes = 128 * kMiB;
constexpr size_t kMemtableBytes = 32 * kMiB;

// Replaces RocksDB's own log file, which aborts the process if a write to it fails. The messages
// that matter also reach the caller as statuses.
class DebugLogger final : public rocksdb::Logger {
 public:
  DebugLogger() : Logger(rocksdb::WARN_LEVEL) {}

  using Logger::Logv;
  __attribute__((format(printf, 2, 0))) void Logv(const char* format, va_list arguments) override {
    std::array<char, 512> line{};
    if (std::vsnprintf(line.data(), line.size(), format, arguments) > 0)
      spdlog::debug("rocksdb: {}", line.data());
  }
  void LogHeader(const char* /*format*/, va_list /*arguments*/) override {}
};

rocksdb::BlockBasedTableOptions TuneTables() {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(kBlockCacheBytes, /*num_shard_bits=*/3);
  table.cache_index_and_filter_blocks = true;
  table.pin_l0_filter_and_index_blocks_in_cache = true;
  // Partition the indexes and filters. A whole file's index or filter can outgrow its shard of the
  // cache, and would then be read from the disk for every key.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  table.metadata_block_size = 32 * kKiB;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  return table;
}

}  // namespace

Tuning::Tuning(bool flushes, bool compacts) {
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(TuneTables()));
  options.compression = rocksdb::kLZ4Compression;
  options.bottommost_compression = rocksdb::kZSTD;
  options.level_compaction_dynamic_level_bytes = true;
  options.write_buffer_size = options.max_total_wal_size = (flushes ? 1 : 2) * kMemtableBytes;
  options.avoid_flush_during_recovery = !flushes;
  options.disable_auto_compactions = !compacts;
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.03;
  options.table_properties_collector_factories.push_back(
      rocksdb::NewCompactOnDeletionCollectorFactory(8192, 4096));
  // A table holds up to 64 MiB, so the upper limit is enough for a tebibyte. The descriptors come
  // from the quarter that connections leave unused.
  options.max_open_files = static_cast<int>(std::min<uint64_t>(DescriptorLimit() / 5, 16'384));
  options.max_file_opening_threads = 1;
  options.allow_fallocate = false;
  options.info_log = std::make_shared<DebugLogger>();
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  options.max_bgerror_resume_count = 0;
  // The default would open after damage in mid-log, and silently drop every commit after it.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;

  rocksdb::ColumnFamilyOptions hashed = options;
  hashed.compression = hashed.bottommost_compression = rocksdb::kNoCompression;
  // The log's records are already compressed, and most are deleted within seconds.
  rocksdb::ColumnFamilyOptions log = hashed;
  if (flushes) log.write_buffer_size /= 4;
  log.level0_file_num_compaction_trigger = 2;
  families = {{rocksdb::kDefaultColumnFamilyName, options}, {"hashed", hashed}, {"log", log}};
}

size_t Tuning::FamilyOf(std::string_view key) {
  if (key.starts_with(keys::kAllLogged)) return 2;
  return keys::IsHashed(key) ? 1 : 0;
}

}  // namespace evenfs::server
