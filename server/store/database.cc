#include "server/store/database.h"

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/table_properties_collectors.h>

#include "common/base/units.h"
#include "common/io/reserve.h"
#include "server/store/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kBlockCacheBytes = 128 * kMiB;
constexpr size_t kMemtableBytes = 32 * kMiB;
// For what others write to the disk during a commit.
constexpr uint64_t kScarceBytes = 256 * kKiB;

// Mounts are told to stop while there is still room to flush and compact.
uint64_t KeptFree(const DiskSpace& space) { return std::min(space.total_bytes / 4, 512 * kMiB); }
// For when something else fills the disk.
uint64_t ReserveBytes(const DiskSpace& space) { return std::min(space.total_bytes / 8, 8 * kMiB); }

absl::Status Translate(const rocksdb::Status& status) {
  if (status.ok()) return absl::OkStatus();
  Code code = Code::kInternal;
  if (status.IsNoSpace()) code = Code::kResourceExhausted;
  if (status.IsCorruption()) code = Code::kDataLoss;
  return Error(code, "the metadata store: {}", status.ToString());
}

rocksdb::Options Tune() {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(kBlockCacheBytes, /*num_shard_bits=*/3);
  table.cache_index_and_filter_blocks = true;
  table.pin_l0_filter_and_index_blocks_in_cache = true;
  // A whole file's index or filter can outgrow its part of the cache, and is then read for each
  // key.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  table.metadata_block_size = 32 * kKiB;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));

  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kLZ4Compression;
  options.bottommost_compression = rocksdb::kZSTD;
  options.level_compaction_dynamic_level_bytes = true;
  options.write_buffer_size = kMemtableBytes;
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.03;
  options.table_properties_collector_factories.push_back(
      rocksdb::NewCompactOnDeletionCollectorFactory(8192, 4096));
  options.max_total_wal_size = kMemtableBytes;
  options.max_open_files = 512;
  options.allow_fallocate = false;
  options.info_log_level = rocksdb::WARN_LEVEL;
  options.keep_log_file_num = 2;
  // The default would open after damage in mid-log, and silently drop every commit after it.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  return options;
}

// The least key that is greater than all that start with `prefix`.
std::string PrefixEnd(std::string_view prefix) {
  std::string end(prefix);
  while (end.back() == '\xff') end.pop_back();
  ++end.back();
  return end;
}

}  // namespace

struct Database::Handles {
  rocksdb::ColumnFamilyHandle* Family(std::string_view key) const {
    if (key.starts_with(keys::kAllLogged)) return families[2];
    return families[keys::IsHashed(key) ? 1 : 0];
  }

  Path directory;
  std::unique_ptr<Reserve> reserve;
  std::unique_ptr<rocksdb::DB> db;
  std::vector<rocksdb::ColumnFamilyHandle*> families;
};

class Database::SnapshotReader final : public Reader {
 public:
  explicit SnapshotReader(const Handles& handles) : handles_(handles) {
    options_.snapshot = handles.db->GetSnapshot();
  }
  ~SnapshotReader() override { handles_.db->ReleaseSnapshot(options_.snapshot); }

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override {
    std::string value;
    const rocksdb::Status status = handles_.db->Get(options_, handles_.Family(key), key, &value);
    if (status.IsNotFound()) return std::nullopt;
    RETURN_IF_ERROR(Translate(status));
    return value;
  }

  // RocksDB sorts them, and then consults each part of a filter once for all its keys.
  absl::StatusOr<std::vector<std::optional<std::string>>> GetMany(
      std::span<const std::string> keys) const override {
    std::vector<rocksdb::ColumnFamilyHandle*> families;
    for (const std::string& key : keys) families.push_back(handles_.Family(key));
    const std::vector<rocksdb::Slice> slices(keys.begin(), keys.end());
    std::vector<rocksdb::PinnableSlice> found(keys.size());
    std::vector<rocksdb::Status> statuses(keys.size());
    std::vector<std::optional<std::string>> values(keys.size());
    if (keys.empty()) return values;
    handles_.db->MultiGet(options_, keys.size(), families.data(), slices.data(), found.data(),
                          statuses.data());
    for (size_t i = 0; i < keys.size(); ++i) {
      if (statuses[i].IsNotFound()) continue;
      RETURN_IF_ERROR(Translate(statuses[i]));
      values[i] = found[i].ToString();
    }
    return values;
  }

  absl::Status Scan(std::string_view prefix, std::string_view from,
                    const Visitor& visit) const override {
    const std::string end = PrefixEnd(prefix);
    const rocksdb::Slice bound(end);
    rocksdb::ReadOptions options = options_;
    options.iterate_upper_bound = &bound;
    const std::unique_ptr<rocksdb::Iterator> it(
        handles_.db->NewIterator(options, handles_.Family(prefix)));
    for (it->Seek(std::max(prefix, from)); it->Valid(); it->Next()) {
      ASSIGN_OR_RETURN(const bool more,
                       visit(it->key().ToStringView(), it->value().ToStringView()));
      if (!more) break;
    }
    return Translate(it->status());
  }

 private:
  const Handles& handles_;
  rocksdb::ReadOptions options_;
};

Database::Database(std::unique_ptr<Handles> handles) : handles_(std::move(handles)) {}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(const Path& directory, bool create) {
  rocksdb::Options options = Tune();
  options.create_if_missing = create;
  options.create_missing_column_families = create;
  if (create) RETURN_IF_ERROR(LocalDisk().MakeDirectory(directory));  // Private, unlike RocksDB's.
  auto handles = std::make_unique<Handles>();
  handles->directory = directory.parent_path();
  ASSIGN_OR_RETURN(const DiskSpace space, LocalDisk().Space(handles->directory));
  handles->reserve = std::make_unique<Reserve>(LocalDisk(), handles->directory / "reserve");
  handles->reserve->Hold(ReserveBytes(space));
  if (space.free_bytes < KeptFree(space)) handles->reserve->Release();
  // Its records are compressed already, and are mostly deleted within seconds.
  rocksdb::ColumnFamilyOptions log = options;
  log.compression = log.bottommost_compression = rocksdb::kNoCompression;
  log.write_buffer_size = kMemtableBytes / 4;
  log.level0_file_num_compaction_trigger = 2;
  rocksdb::ColumnFamilyOptions hashed = options;
  hashed.compression = hashed.bottommost_compression = rocksdb::kNoCompression;
  rocksdb::DB* db = nullptr;
  RETURN_IF_ERROR(Translate(rocksdb::DB::Open(
      options, directory,
      {{rocksdb::kDefaultColumnFamilyName, options}, {"hashed", hashed}, {"log", log}},
      &handles->families, &db)));
  handles->db.reset(db);
  return std::unique_ptr<Database>(new Database(std::move(handles)));
}

Database::~Database() {
  for (rocksdb::ColumnFamilyHandle* family : handles_->families) {
    LogIfError(Translate(handles_->db->DestroyColumnFamilyHandle(family)), "closing");
  }
  LogIfError(Translate(handles_->db->Close()), "closing");
}

std::unique_ptr<Reader> Database::Snapshot() const {
  return std::make_unique<SnapshotReader>(*handles_);
}

absl::StatusOr<uint64_t> Database::Room() {
  ASSIGN_OR_RETURN(const DiskSpace space, LocalDisk().Space(handles_->directory));
  const uint64_t room = SaturatingMinus(space.free_bytes, KeptFree(space));
  return room > 0 && handles_->reserve->Hold(ReserveBytes(space)) ? room : 0;
}

// RocksDB, as Debian builds it, aborts after a failed write to its log. So none must fail.
absl::Status Database::MakeRoom(uint64_t bytes) {
  do {
    ASSIGN_OR_RETURN(const DiskSpace space, LocalDisk().Space(handles_->directory));
    if (space.free_bytes >= kScarceBytes + bytes + bytes / 64) return absl::OkStatus();
  } while (handles_->reserve->Release());
  return Error(Code::kResourceExhausted, "the metadata disk is full; make room for {}",
               handles_->directory.string());
}

absl::Status Database::Apply(const pb::CommitRecord& record,
                             const std::function<absl::Status()>& consent) {
  rocksdb::WriteBatch batch;
  for (const pb::CommitRecord::Mutation& mutation : record.mutations()) {
    rocksdb::ColumnFamilyHandle* family = handles_->Family(mutation.key());
    RETURN_IF_ERROR(Translate(mutation.has_value()
                                  ? batch.Put(family, mutation.key(), mutation.value())
                                  : batch.Delete(family, mutation.key())));
  }
  RETURN_IF_ERROR(MakeRoom(batch.GetDataSize()));
  if (consent) RETURN_IF_ERROR(consent());
  rocksdb::WriteOptions options;
  options.sync = true;
  const rocksdb::Status written = handles_->db->Write(options, &batch);
  if (!written.IsNoSpace()) return Translate(written);
  // After a flush has failed, RocksDB takes no more writes until it is told to try again.
  handles_->reserve->Release();
  if (!handles_->db->Resume().ok()) return Translate(written);
  return Translate(handles_->db->Write(options, &batch));
}

}  // namespace evenfs::server
