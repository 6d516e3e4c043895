#pragma once

#include <sys/stat.h>

#include "common/chunk/codec.h"
#include "common/chunk/fingerprint.h"
#include "common/stripe/stripe_writer.h"
#include "server/nodes/registry.h"
#include "server/sessions/commit/batch.h"
#include "server/sessions/mount_records.h"
#include "tests/server/store_fixture.h"

namespace evenfs::test {

// One mount that holds the lease, and three nodes.
class CommitTest : public StoreFixture {
 protected:
  CommitTest() {
    for (const char* disk : {"a", "b", "c"}) {
      pb::JoinRequest join;
      join.mutable_description()->set_disk(disk);
      join.mutable_description()->set_directory(disk);
      join.mutable_description()->set_address("unix:/node");
      pb::JoinResponse joined;
      Must(server::Registry(*metadata_, nullptr).Join(join, /*program=*/{}, joined));
    }
    OpenSession(1);
    Lease(true);
    Must(metadata_->Commit([](server::Transaction& transaction) {
      transaction.counters().set_next_inode(1000);
      transaction.counters().set_next_stripe(1000);
      return absl::OkStatus();
    }));
  }

  pb::OpenSessionResponse OpenSession(uint64_t id) {
    session_.set_mount("mount");
    session_.set_id(id);
    pb::OpenSessionRequest request;
    request.set_volume("volume");
    *request.mutable_session() = session_;
    pb::OpenSessionResponse response;
    Must(server::OpenSession(*metadata_, Scope{}, /*program=*/{}, request, /*answers=*/false,
                             response));
    return response;
  }

  void Lease(bool wanted) {
    pb::RenewSessionRequest request;
    *request.mutable_session() = session_;
    request.set_sequence(1);
    if (wanted) request.add_lease_requests()->add_leases();
    pb::RenewSessionResponse response;
    leases_ = Must(server::LeaseTable::Open(*metadata_, notifier_));
    Must(leases_->Renew(request, response));
  }

  void Begin() {
    request_.Clear();
    *request_.mutable_session() = session_;
    request_.set_batch(++batch_);
  }

  pb::CommitRequest::Inode& Change(uint64_t inode, uint32_t mode = S_IFREG) {
    pb::CommitRequest::Inode& change = *request_.add_inodes();
    change.mutable_change()->mutable_attributes()->set_inode(inode);
    change.mutable_change()->mutable_attributes()->set_mode(mode);
    return change;
  }

  void Name(uint64_t directory, const std::string& name, uint64_t before, uint64_t after) {
    pb::EntryChange& entry = *request_.add_entries();
    entry.set_directory(directory);
    entry.set_name(name);
    entry.set_old_inode(before);
    entry.set_new_inode(after);
  }

  // Offers a chunk, in a stripe of its own if it has been stored.
  void AddChunk(const std::string& content, bool stored, NodeId node = NodeId{1}) {
    pb::CommitRequest::Chunk& chunk = *request_.add_chunks();
    chunk.set_fingerprint(std::string(Fingerprint::Of(content).bytes()));
    if (!stored) return;
    *request_.add_stripes() =
        EncodeStripe(StripeId{++stripe_}, {content}, std::array{node, NodeId{2}}).stripe;
    *chunk.mutable_location() = PackChunk(content, 0).location;
    chunk.mutable_location()->set_stripe(stripe_);
    pins_.Open({session_, batch_}, StripeId{stripe_});
  }

  // A new file in the root that is `repeats` times the request's first chunk, of `chunk_bytes`.
  void AddFile(uint64_t inode, uint64_t chunk_bytes, int repeats) {
    pb::CommitRequest::Inode& file = Change(inode);
    file.mutable_change()->set_created(true);
    file.mutable_change()->mutable_content();
    file.mutable_change()->mutable_attributes()->set_generation(1);
    file.mutable_change()->mutable_attributes()->set_size(chunk_bytes * repeats);
    file.add_runs()->mutable_chunks()->Resize(repeats, 0);
    Name(1, std::to_string(inode), 0, inode);
  }

  void Delete(uint64_t inode) {
    Change(inode).mutable_change()->set_deleted(true);
    Name(1, std::to_string(inode), inode, 0);
  }

  absl::Status Commit() {
    response_.Clear();
    return server::CommitBatch(*metadata_, *leases_, pins_, up_, Scope{}, request_, response_);
  }

  size_t CountKeys(std::string_view prefix) {
    size_t count = 0;
    Must(metadata_->Snapshot()->Scan(prefix, "", [&](auto, auto) { return ++count > 0; }));
    return count;
  }

  server::RenewalNotifier notifier_;
  server::DirtyStripeGroups dirty_groups_;
  server::Pins pins_{dirty_groups_};
  std::unique_ptr<server::LeaseTable> leases_;
  pb::Session session_;
  server::NodeSet up_ = {NodeId{1}, NodeId{2}};
  uint64_t batch_ = 0;
  uint64_t stripe_ = 0;
  pb::CommitRequest request_;
  pb::CommitResponse response_;
};

}  // namespace evenfs::test
