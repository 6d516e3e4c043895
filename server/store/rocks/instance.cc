#include "server/store/rocks/instance.h"

#include <rocksdb/convenience.h>
#include <rocksdb/listener.h>
#include <rocksdb/perf_level.h>

#include <atomic>

#include "absl/strings/match.h"
#include "server/store/rocks/fail_stop_files.h"
#include "server/store/rocks/tuning.h"

namespace evenfs::server {
namespace {

// A rocksdb::Status keeps only the text of an errno, so shortages are recognised by their text.
absl::Status Translate(const rocksdb::Status& status) {
  if (status.ok()) return absl::OkStatus();
  const std::string text = status.ToString();
  Code code = status.IsCorruption() ? Code::kDataLoss : Code::kInternal;
  if (absl::StrContains(text, "Too many open files") ||
      absl::StrContains(text, "Cannot allocate memory")) {
    code = Code::kUnavailable;
  }
  return {code, text};
}

// Returns the smallest key that is greater than every key that starts with `prefix`.
std::string PrefixEnd(std::string_view prefix) {
  std::string end(prefix);
  while (end.back() == '\xff') end.pop_back();
  ++end.back();
  return end;
}

// RocksDB takes no more writes after a flush or a compaction has failed.
class BackgroundErrorListener final : public rocksdb::EventListener {
 public:
  explicit BackgroundErrorListener(std::function<void(const rocksdb::Status&)> on_error)
      : on_error_(std::move(on_error)) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* error) override {
    on_error_(*error);
  }

 private:
  const std::function<void(const rocksdb::Status&)> on_error_;
};

}  // namespace

struct Instance::Rocks {
  using SharedSnapshot = std::shared_ptr<const rocksdb::Snapshot>;

  rocksdb::ColumnFamilyHandle* Family(std::string_view key) const {
    return families[Tuning::FamilyOf(key)];
  }

  // Converts the status of a read, and records any error as damage, with two exceptions: a shortage
  // of memory or descriptors, and an I/O error in a retired instance, whose tables its successor
  // may have deleted.
  absl::Status CheckRead(const rocksdb::Status& read) const {
    absl::Status status = Annotate(Translate(read), "the metadata store");
    if (status.ok() || absl::IsUnavailable(status)) return status;
    if (retired && read.IsIOError()) return absl::UnavailableError(status.message());
    store->NoteDamage(read.ToString());
    return Error(status.code(), "{}; 'evenfs status' says how to mend it with 'evenfs recover'",
                 Message(status));
  }

  void TakeSnapshot() {
    SharedSnapshot taken(db->GetSnapshot(),
                         [this](const auto* each) { db->ReleaseSnapshot(each); });
    const absl::MutexLock lock(&mutex);
    snapshot.swap(taken);
  }

  std::shared_ptr<StoreDisk> store;
  std::shared_ptr<FailStopFiles> files = std::make_shared<FailStopFiles>(store);
  std::unique_ptr<rocksdb::Env> env = rocksdb::NewCompositeEnv(files);
  std::atomic<bool> retired = false;
  std::unique_ptr<rocksdb::DB> db;
  std::vector<rocksdb::ColumnFamilyHandle*> families;
  // Readers use the snapshot taken after the last successful write, because a failed write is still
  // in RocksDB's memtable and must not be visible.
  mutable absl::Mutex mutex;
  SharedSnapshot snapshot ABSL_GUARDED_BY(mutex);
};

class Instance::SnapshotReader final : public Reader {
 public:
  SnapshotReader(std::shared_ptr<Instance> instance, Rocks::SharedSnapshot snapshot)
      : instance_(std::move(instance)), snapshot_(std::move(snapshot)) {
    options_.snapshot = snapshot_.get();
  }

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override {
    std::string value;
    const rocksdb::Status status = rocks_.db->Get(options_, rocks_.Family(key), key, &value);
    if (status.IsNotFound()) return std::nullopt;
    RETURN_IF_ERROR(rocks_.CheckRead(status));
    return value;
  }

  // MultiGet sorts the keys, and consults each partition of a filter once for all its keys.
  absl::StatusOr<std::vector<std::optional<std::string>>> GetMany(
      std::span<const std::string> keys) const override {
    std::vector<rocksdb::ColumnFamilyHandle*> families;
    for (const std::string& key : keys) families.push_back(rocks_.Family(key));
    const std::vector<rocksdb::Slice> slices(keys.begin(), keys.end());
    std::vector<rocksdb::PinnableSlice> found(keys.size());
    std::vector<rocksdb::Status> statuses(keys.size());
    std::vector<std::optional<std::string>> values(keys.size());
    if (keys.empty()) return values;
    rocks_.db->MultiGet(options_, keys.size(), families.data(), slices.data(), found.data(),
                        statuses.data());
    for (size_t i = 0; i < keys.size(); ++i) {
      if (statuses[i].IsNotFound()) continue;
      RETURN_IF_ERROR(rocks_.CheckRead(statuses[i]));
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
        rocks_.db->NewIterator(options, rocks_.Family(prefix)));
    for (it->Seek(std::max(prefix, from)); it->Valid(); it->Next()) {
      ASSIGN_OR_RETURN(const bool more,
                       visit(it->key().ToStringView(), it->value().ToStringView()));
      if (!more) break;
    }
    return rocks_.CheckRead(it->status());
  }

 private:
  const std::shared_ptr<Instance> instance_;
  const Rocks& rocks_ = *instance_->rocks_;
  const Rocks::SharedSnapshot snapshot_;
  rocksdb::ReadOptions options_;
};

Instance::Instance(std::shared_ptr<StoreDisk> store, Mode mode)
    : mode_(std::move(mode)), rocks_(new Rocks{.store = std::move(store)}) {}

absl::StatusOr<std::shared_ptr<Instance>> Instance::Open(std::shared_ptr<StoreDisk> store,
                                                         const Mode& mode) {
  std::shared_ptr<Instance> instance(new Instance(std::move(store), mode));
  Rocks& rocks = *instance->rocks_;
  Tuning tuning(mode.flushes, mode.compacts);
  rocksdb::Options& options = tuning.options;
  options.env = rocks.env.get();
  options.create_if_missing = options.create_missing_column_families = mode.create;
  options.listeners.push_back(
      std::make_shared<BackgroundErrorListener>([&rocks](const auto& error) {
        // Errors after a stop are not damage: RocksDB is only missing the writes that were dropped.
        if (rocks.files->failure().ok()) rocks.files->Stop(rocks.CheckRead(error));
      }));
  rocksdb::DB* db = nullptr;
  const std::string directory = rocks.store->directory();
  rocks.files->Stop(mode.read_only);
  const rocksdb::Status opened =
      mode.read_only.ok()
          ? rocksdb::DB::Open(options, directory, tuning.families, &rocks.families, &db)
          : rocksdb::DB::OpenForReadOnly(options, directory, tuning.families, &rocks.families, &db);
  rocks.db.reset(db);
  if (mode.read_only.ok() && !opened.ok()) RETURN_IF_ERROR(instance->failure());
  RETURN_IF_ERROR(Translate(opened));
  rocks.files->Acknowledge();
  rocks.TakeSnapshot();
  return instance;
}

Instance::~Instance() {
  if (rocks_->db == nullptr) return;
  {
    const absl::MutexLock lock(&rocks_->mutex);
    rocks_->snapshot.reset();
  }
  absl::Status closed;
  for (rocksdb::ColumnFamilyHandle* family : rocks_->families)
    closed.Update(Translate(rocks_->db->DestroyColumnFamilyHandle(family)));
  closed.Update(Translate(rocks_->db->Close()));
  if (failure().ok()) LogIfError(closed, "closing the metadata store");
}

absl::Status Instance::failure() const { return rocks_->files->failure(); }

absl::Status Instance::Retire() {
  rocks_->files->Stop(absl::UnavailableError("it is being opened anew"));
  if (!rocks_->retired.exchange(true)) rocksdb::CancelAllBackgroundWork(rocks_->db.get());
  if (!rocks_->files->IsQuiet()) return absl::UnavailableError("a write to it has not ended yet");
  return rocks_->files->DropUnacknowledged();
}

absl::Status Instance::Write(const pb::CommitRecord& record) {
  RETURN_IF_ERROR(failure());
  rocksdb::WriteBatch batch;
  for (const pb::CommitRecord::Mutation& mutation : record.mutations()) {
    rocksdb::ColumnFamilyHandle* family = rocks_->Family(mutation.key());
    RETURN_IF_ERROR(Translate(mutation.has_value()
                                  ? batch.Put(family, mutation.key(), mutation.value())
                                  : batch.Delete(family, mutation.key())));
  }
  rocksdb::WriteOptions options;
  options.sync = true;
  rocks_->files->Stop(Translate(rocks_->db->Write(options, &batch)));
  RETURN_IF_ERROR(failure());
  rocks_->files->Acknowledge();
  rocks_->TakeSnapshot();
  return absl::OkStatus();
}

std::unique_ptr<Reader> Instance::Snapshot() {
  // By default RocksDB counts every comparison of keys, for each thread. Nothing reads the counts.
  rocksdb::SetPerfLevel(rocksdb::kDisable);
  const absl::MutexLock lock(&rocks_->mutex);
  return std::make_unique<SnapshotReader>(shared_from_this(), rocks_->snapshot);
}

uint64_t Instance::sequence() const {
  const absl::MutexLock lock(&rocks_->mutex);
  return rocks_->snapshot->GetSequenceNumber();
}

std::vector<Path> Instance::ListTables() const {
  std::vector<rocksdb::LiveFileMetaData> tables;
  rocks_->db->GetLiveFilesMetaData(&tables);
  std::vector<Path> paths;
  paths.reserve(tables.size());
  for (const auto& table : tables)
    paths.push_back(rocks_->store->directory() / table.relative_filename);
  return paths;
}

absl::Status Instance::VerifyTable(const Path& path) const {
  if (const auto file = rocks_->store->disk().Open(path); file.ok()) (*file)->DropCache();
  rocksdb::ReadOptions reading;
  reading.readahead_size = 1 << 20;
  const rocksdb::Status result =
      rocksdb::VerifySstFileChecksum(rocksdb::Options(), rocksdb::EnvOptions(), reading, path);
  if (result.ok() || std::ranges::count(ListTables(), path) == 0) return absl::OkStatus();
  return rocks_->CheckRead(result);
}

}  // namespace evenfs::server
