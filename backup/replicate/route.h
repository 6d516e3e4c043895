#pragma once

#include <atomic>

#include "backup/chunk_catalog.h"
#include "backup/server_watch.h"
#include "proto/replication.pb.h"

namespace evenfs::backup {

// The two volumes of a replication, and how data passes between them. Thread-safe.
class Route {
 public:
  struct Ends {
    client::ServerLink& source;
    client::ServerLink& target;
    pb::Session session;  // With the target.
    // Whether the target is the far end of the link. Bases are read from the near end.
    bool pushes = false;
  };

  // Fails, with the remedy, if a key is needed and is missing.
  static absl::Status CheckKeys(const client::ServerLink& source, const client::ServerLink& target);

  // `deadline` says how long a server may be away, and cancels the calls.
  Route(Ends ends, Deadline deadline);

  client::ServerLink& source() const { return ends_.source; }
  client::ServerLink& target() const { return ends_.target; }
  const pb::Session& session() const { return ends_.session; }
  bool pushes() const { return ends_.pushes; }
  const Deadline& deadline() const { return deadline_; }
  const ServerWatch& source_watch() const { return source_watch_; }

  // Whether chunks have other fingerprints at the target, and so must be read before they can be
  // looked up there.
  bool changes_key() const { return changes_key_; }
  // Without the key, frames can be checked only against their CRCs.
  bool can_decode() const { return !source().volume().encrypted() || source_cipher_ != nullptr; }
  const ChunkCipher* source_cipher() const { return source_cipher_; }
  const ChunkCipher* target_cipher() const { return target_cipher_; }

  // These wait for a server that is away, and say in an error which volume it came from.
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> AskSource(const Request& request) {
    absl::StatusOr<Response> response = source().CallPatiently(request, deadline_);
    if (!response.ok()) return FromSource(response.status());
    RETURN_IF_ERROR(Charge(response->ByteSizeLong()));
    return response;
  }
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> AskTarget(const Request& request) {
    absl::StatusOr<Response> response = target().CallPatiently(request, deadline_);
    return response.ok() ? response : FromTarget(response.status());
  }
  absl::Status DescribeAtSource(std::span<const ChunkId> ids,
                                pb::DescribeChunksRequest::Extent extent, ChunkCatalog& catalog);
  static absl::Status FromSource(const absl::Status& failure);
  static absl::Status FromTarget(const absl::Status& failure);
  // Whether the failure would strike every other snapshot too.
  static bool EndsRun(const absl::Status& failure);

  // Returns a batch number that the session has not used.
  uint64_t NextBatch() { return ++last_batch_; }
  // Counts what has come from the source.
  void NoteReceived(uint64_t bytes) { received_bytes_ += bytes; }
  uint64_t received_bytes() const { return received_bytes_; }

 private:
  // Counts metadata from the source, and keeps it within the bandwidth limit.
  absl::Status Charge(uint64_t bytes);

  const Ends ends_;
  const Deadline deadline_;
  const bool changes_key_;
  const ChunkCipher* const source_cipher_;
  const ChunkCipher* const target_cipher_;
  std::atomic<uint64_t> last_batch_ = 0;
  std::atomic<uint64_t> received_bytes_ = 0;
  ServerWatch source_watch_{source(), deadline_};
};

}  // namespace evenfs::backup
