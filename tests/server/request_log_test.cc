#include "server/store/request_log.h"

#include "proto/snapshots.pb.h"
#include "tests/server/store_fixture.h"

namespace evenfs::test {
namespace {

using server::RequestLogEntry;

class RequestLog : public StoreFixture {
 protected:
  static RequestLogEntry EntryFor(Scope scope, uint64_t id, const char* name) {
    pb::RestoreSnapshotRequest request;
    request.set_request_id(id);
    request.set_name(name);
    return {scope, request};
  }

  void Record(Scope scope, uint64_t id) {
    pb::RestoreSnapshotResponse result;
    result.set_inodes(id + 1);
    Must(metadata_->Commit([&](server::Transaction& transaction) {
      return EntryFor(scope, id, "a").Record(transaction, result);
    }));
  }

  // Returns the recorded result, or 0 if there is none.
  uint64_t Find(Scope scope, uint64_t id, const char* name = "a") {
    const auto found =
        Must(EntryFor(scope, id, name).Find<pb::RestoreSnapshotResponse>(*metadata_->Snapshot()));
    return found ? found->inodes() : 0;
  }
};

TEST_F(RequestLog, OnlyAnEqualRequestFromTheSameScopeIsARepeat) {
  Record(Scope{}, 7);
  Record(Scope{}, 0);
  EXPECT_EQ(Find(Scope{}, 7), 8);
  EXPECT_EQ(Find(Scope{}, 7, "b"), 0);
  EXPECT_EQ(Find(Scope{5}, 7), 0);
  EXPECT_EQ(Find(Scope{}, 0), 0);
}

TEST_F(RequestLog, AScopePushesOutOnlyItsOwnOldestRequests) {
  Record(Scope{}, 1);
  for (uint64_t id = 1; id <= RequestLogEntry::kMaxRequests + 1; ++id) Record(Scope{5}, id);
  EXPECT_EQ(Find(Scope{}, 1), 2);
  EXPECT_EQ(Find(Scope{5}, 1), 0);
  EXPECT_EQ(Find(Scope{5}, 2), 3);
}

}  // namespace
}  // namespace evenfs::test
