#pragma once

#include "common/rpc/method.h"
#include "common/stripe/stored_chunk.h"
#include "node/member/reporter.h"
#include "node/service/peer_directory.h"

namespace evenfs::node {

// Stores and serves shards over RPC. A mount may read and write only what the server has allowed it
// to. Thread-safe.
class ShardService {
 public:
  ShardService(ShardStore& store, Membership& membership, Reporter& reporter, PeerDirectory& peers)
      : store_(store), membership_(membership), reporter_(reporter), peers_(peers) {}

  // Returns the RPC handlers. The service must outlive any call to them.
  rpc::Methods Methods();

 private:
  absl::Status PutShard(rpc::Call& call);
  absl::Status ReadRanges(const rpc::Call& call, const pb::ReadRangesRequest& request,
                          pb::ReadRangesResponse& response);
  absl::Status ReadGranted(const rpc::Call& call, const pb::ReadGrantedRequest& request,
                           pb::ReadRangesResponse& response);
  // Returns what to send for each chunk, without any other bytes of its frame or its base.
  absl::StatusOr<std::vector<absl::StatusOr<std::string>>> Extract(
      const rpc::Call& call, std::span<const StoredChunk> chunks);
  absl::StatusOr<std::string> ReadOrDecode(const rpc::Call& call, const std::string& volume,
                                           const pb::ReadGrantedRequest::Chunk& chunk);

  ShardStore& store_;
  Membership& membership_;
  Reporter& reporter_;
  PeerDirectory& peers_;
};

}  // namespace evenfs::node
