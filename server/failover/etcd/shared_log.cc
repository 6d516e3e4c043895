#include "server/failover/etcd/shared_log.h"

#include "absl/strings/match.h"
#include "common/base/units.h"
#include "common/io/envelope.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kHeadKey = "head";
constexpr const char* kLeftBehindTag = "evenfs/left-behind";
// Larger commits are stored in pieces, because etcd limits a request to 1.5 MiB by default.
constexpr size_t kPieceBytes = 512 * kKiB;
constexpr int64_t kEntriesAtOnce = 16;
constexpr absl::Duration kFetchTimeout = absl::Seconds(10);
constexpr size_t kBytesAppliedAtOnce = 8 * kMiB;

std::string EntryKey(uint64_t commit) { return fmt::format("entry/{:020}", commit); }
std::string PieceKey(uint64_t commit, uint32_t piece) {
  return fmt::format("piece/{:020}/{:06}", commit, piece);
}

std::string PlaceInLog(const pb::LogEntry& entry, uint32_t piece) {
  return fmt::format("log {} {} {} {}", entry.commit(), entry.run(), entry.previous_run(), piece);
}

absl::StatusOr<std::optional<pb::LogHead>> HeadIn(const etcd::TxnResponse& response) {
  if (KeyValuesAt(response, 0).empty()) return std::nullopt;
  pb::LogHead head;
  if (!head.ParseFromString(KeyValuesAt(response, 0)[0].value()) || head.id().empty())
    return absl::FailedPreconditionError(
        "etcd has something else under the prefix; choose another --etcd-prefix");
  RETURN_IF_ERROR(CheckFormatVersion(head.format(), kNewestEtcdLogVersion, "the log in etcd"));
  RETURN_IF_ERROR(Features(head.features()).CheckKnown("the log in etcd"));
  return head;
}

absl::Status Deposed() { return absl::AbortedError("another server has been elected"); }
absl::Status Trimmed() {
  return LeftBehindError("the log no longer has the commits that this server lacks");
}

}  // namespace

void RequireInHead(const Features& features, pb::LogHead& head) {
  *head.mutable_features() = features.ToList();
  head.set_format(features.empty() ? kFirstFormatVersion : kVersionWithFeatures);
}

absl::Status LeftBehindError(std::string_view reason) {
  return Tagged(Error(Code::kOutOfRange, "{}", reason), kLeftBehindTag);
}

bool IsLeftBehind(const absl::Status& status) { return HasTag(status, kLeftBehindTag); }

SharedLog::SharedLog(EtcdClient& client, const pb::ServerSecrets& secrets) : client_(client) {
  const auto key =
      Key::From(secrets.master_key().empty() ? secrets.backup_key() : secrets.master_key());
  if (key.ok()) key_ = *key;
}

absl::StatusOr<std::optional<pb::LogHead>> SharedLog::ReadHead(EtcdClient& client) {
  etcd::TxnRequest request;
  *request.add_success() = client.Get(kHeadKey);
  ASSIGN_OR_RETURN(const etcd::TxnResponse response, client.Run(request));
  return HeadIn(response);
}

absl::StatusOr<pb::LogHead> SharedLog::Create(const pb::LogHead& head) {
  etcd::TxnRequest request;
  *request.add_compare() = client_.IsCreatedAt(kHeadKey, 0);
  *request.add_success() = client_.Put(kHeadKey, head.SerializeAsString());
  *request.add_failure() = client_.Get(kHeadKey);
  ASSIGN_OR_RETURN(const etcd::TxnResponse response, client_.Run(request));
  ASSIGN_OR_RETURN(const std::optional<pb::LogHead> other, HeadIn(response));
  return other.value_or(head);
}

absl::Status SharedLog::Append(const etcd::Compare& fence, const pb::LogHead& before,
                               const pb::LogHead& after, std::string_view packed) {
  pb::LogEntry entry;
  entry.set_commit(after.last_commit());
  entry.set_run(after.last_run());
  entry.set_previous_run(before.last_run());
  etcd::TxnRequest request;
  *request.add_compare() = fence;
  *request.add_compare() = client_.HasValue(kHeadKey, before.SerializeAsString());
  *request.add_failure() = client_.Get(kHeadKey);
  // The entry and the head are written last, so the pieces of an interrupted append are ignored.
  for (bool last = false; !last;) {
    request.clear_success();
    last = packed.size() <= kPieceBytes;
    if (last) {
      entry.set_tail(Encrypt(entry, entry.pieces(), packed));
      *request.add_success() = client_.Put(EntryKey(entry.commit()), entry.SerializeAsString());
      *request.add_success() = client_.Put(kHeadKey, after.SerializeAsString());
    } else {
      *request.add_success() =
          client_.Put(PieceKey(entry.commit(), entry.pieces()),
                      Encrypt(entry, entry.pieces(), packed.substr(0, kPieceBytes)));
      entry.set_pieces(entry.pieces() + 1);
      packed.remove_prefix(kPieceBytes);
    }
    const bool trims = last && after.first_older() > before.first_older();
    if (trims) {
      *request.add_success() = client_.Remove(EntryKey(0), EntryKey(after.first_older()));
      *request.add_success() = client_.Remove(PieceKey(0, 0), PieceKey(after.first_older(), 0));
    }
    ASSIGN_OR_RETURN(const etcd::TxnResponse response, client_.Run(request));
    if (!response.succeeded()) {
      ASSIGN_OR_RETURN(const std::optional<pb::LogHead> head, HeadIn(response));
      if (!head || head->SerializeAsString() != after.SerializeAsString()) return Deposed();
      last = true;  // An earlier attempt has succeeded.
    }
    if (!trims) continue;
    const absl::Status compacted = Compact(response.header().revision());
    LogIfError(compacted, "cannot compact etcd's history");
    if (compacted.ok() || refused_revision_ == 0)
      refused_revision_ = compacted.ok() ? 0 : response.header().revision();
  }
  return absl::OkStatus();
}

// The key is derived from the piece's position in the log, so the piece decrypts nowhere else.
std::string SharedLog::Encrypt(const pb::LogEntry& entry, uint32_t piece,
                               std::string_view bytes) const {
  return key_ ? key_->Derive(PlaceInLog(entry, piece)).Encrypt(bytes, "") : std::string(bytes);
}

absl::Status SharedLog::Compact(int64_t revision) {
  etcd::CompactionRequest request;
  request.set_revision(revision);
  request.set_physical(true);
  const absl::Status status = client_.Call(request, client_.options().lease / 2).status();
  return absl::StrContains(status.message(), "has been compacted") ? absl::OkStatus() : status;
}

absl::Status SharedLog::CheckCompacted() {
  int64_t revision = refused_revision_;
  if (revision == 0) return absl::OkStatus();
  etcd::TxnRequest request;
  (*request.add_success() = client_.Get(kHeadKey))
      .mutable_request_range()
      ->set_revision(revision - 1);
  if (!absl::StrContains(client_.Run(request).status().message(), "has been compacted"))
    RETURN_IF_ERROR(Compact(revision));
  refused_revision_.compare_exchange_strong(revision, 0);
  return absl::OkStatus();
}

absl::StatusOr<std::string> SharedLog::Assemble(const pb::LogEntry& entry) {
  std::string packed;
  for (uint32_t piece = 0; piece <= entry.pieces(); ++piece) {
    std::string bytes = entry.tail();
    if (piece < entry.pieces()) {
      etcd::TxnRequest request;
      *request.add_success() = client_.Get(PieceKey(entry.commit(), piece));
      ASSIGN_OR_RETURN(const etcd::TxnResponse response, client_.Run(request));
      if (KeyValuesAt(response, 0).empty()) return Trimmed();
      bytes = KeyValuesAt(response, 0)[0].value();
    }
    const auto opened =
        key_ ? key_->Derive(PlaceInLog(entry, piece)).Decrypt(bytes, "") : Buffer(bytes);
    RETURN_IF_ERROR(Annotate(opened.status(), fmt::format("commit {} in etcd", entry.commit())));
    packed += opened->view();
  }
  return packed;
}

absl::Status SharedLog::Replay(Database& store, uint64_t last) {
  while (true) {
    ASSIGN_OR_RETURN(const auto counters,
                     store.Snapshot()->Require<pb::VolumeCounters>(keys::kVolumeCounters));
    if (counters.last_commit() >= last) return absl::OkStatus();
    etcd::TxnRequest request;
    *request.add_success() =
        client_.Get(EntryKey(counters.last_commit() + 1), EntryKey(last + 1), kEntriesAtOnce);
    ASSIGN_OR_RETURN(const auto response, client_.Call(request, kFetchTimeout));
    if (KeyValuesAt(response, 0).empty()) return Trimmed();

    pb::CommitRecord all;
    uint64_t commit = counters.last_commit();
    uint64_t run = counters.run();
    size_t bytes = 0;
    for (const etcd::KeyValue& pair : KeyValuesAt(response, 0)) {
      ASSIGN_OR_RETURN(const auto entry, ParseRecord<pb::LogEntry>(pair.key(), pair.value()));
      if (entry.commit() != ++commit) return Trimmed();
      if (entry.previous_run() != std::exchange(run, entry.run()))
        return Error(Code::kDataLoss, "commit {} in etcd does not follow from this server's store",
                     commit);
      ASSIGN_OR_RETURN(const std::string packed, Assemble(entry));
      ASSIGN_OR_RETURN(const auto parsed, ParseRecord<pb::PackedRecord>(pair.key(), packed));
      ASSIGN_OR_RETURN(pb::CommitRecord record, UnpackRecord(parsed));
      if (record.number() != commit)
        return Error(Code::kDataLoss, "commit {} in etcd is damaged", commit);
      AddToLog(record, packed);
      for (auto& mutation : *record.mutable_mutations()) *all.add_mutations() = std::move(mutation);
      bytes += packed.size();
      if (bytes >= kBytesAppliedAtOnce) break;
    }
    RETURN_IF_ERROR(store.Apply(all));
  }
}

// Deletes only the log's own keys, since other programs may use the same prefix.
absl::Status SharedLog::Erase(const etcd::Compare& fence) {
  etcd::TxnRequest request;
  *request.add_compare() = fence;
  *request.add_success() = client_.Remove(kHeadKey);
  for (const std::string folder : {"entry", "piece", "server"})
    *request.add_success() = client_.Remove(folder + "/", folder + "0");
  ASSIGN_OR_RETURN(const etcd::TxnResponse response, client_.Run(request));
  return response.succeeded() ? absl::OkStatus() : Deposed();
}

}  // namespace evenfs::server
