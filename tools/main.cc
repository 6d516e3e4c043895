#include <cstdlib>
#include <new>

#include "absl/synchronization/mutex.h"
#include "common/base/cautious_clock.h"
#include "common/base/detached_task.h"
#include "common/process/environment.h"
#include "common/process/log.h"
#include "common/process/shortage.h"
#include "tools/cli/command.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

void AddGroups(const Command& root) {
  const Command snapshot = root.Group("snapshot", "Keep history that no mount can destroy");
  AddSnapshotCreate(snapshot);
  AddSnapshotList(snapshot);
  AddSnapshotRestore(snapshot);
  AddSnapshotLock(snapshot);
  AddSnapshotDelete(snapshot);
  AddSnapshotPrune(snapshot);
  AddSnapshotPurge(snapshot);
  AddSnapshotSchedule(snapshot);
  AddSnapshotUnschedule(snapshot);
  const Command policy = root.Group("policy", "Watch and prune the backups of directories");
  AddPolicySet(policy);
  AddPolicyList(policy);
  AddPolicyRemove(policy);
  const Command quota = root.Group("quota", "Limit directories");
  AddQuotaSet(quota);
  AddQuotaList(quota);
  AddQuotaRemove(quota);
  const Command node = root.Group("node", "List, change and retire storage nodes");
  AddNodeList(node);
  AddNodeProbe(node);
  AddNodeSet(node);
  AddNodeDrain(node);
  AddNodeRemove(node);
  const Command pool = root.Group("pool", "Group nodes, and keep directories on one group");
  AddPoolCreate(pool);
  AddPoolList(pool);
  AddPoolBind(pool);
  AddPoolUnbind(pool);
  AddPoolDelete(pool);
  const Command client = root.Group("client", "List mounts, and forget lost ones");
  AddClientList(client);
  AddClientForget(client);
  const Command journal =
      root.Group("journal", "See what a mount has not committed, or give it up");
  AddJournalList(journal);
  AddJournalExtract(journal);
  AddJournalDiscard(journal);
  const Command token = root.Group("token", "Say who may use a cluster");
  AddTokenCreate(token);
  AddTokenList(token);
  AddTokenRevoke(token);
  const Command key = root.Group("key", "Make and change the key files of encrypted volumes");
  AddKeyCreate(key);
  AddKeyChange(key);
  AddKeyExport(key);
  AddEtcdLeave(root.Group("etcd", "Move a volume off etcd"));
}

}  // namespace
}  // namespace evenfs::tools

int main(int argc, char** argv) {
  using namespace evenfs::tools;  // NOLINT(google-build-using-namespace)
  evenfs::NormalizeEnvironment();
  // Debian builds abseil with this on, which takes one global lock for every other.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  std::set_new_handler([] { evenfs::WaitOutShortage("memory"); });
  evenfs::CautiousNow();  // Any later step of the wall clock is then noticed.
  evenfs::LogToStderr();
  Program program;
  const Command root = program.root();
  AddUp(root);
  AddDown(root);
  AddBackup(root);
  AddRestore(root);
  AddVerify(root);
  AddReplicate(root);
  AddDiff(root);
  AddVersions(root);
  AddFind(root);
  AddStatus(root);
  AddSync(root);
  AddInfo(root);
  AddDu(root);
  AddFsck(root);
  AddScrub(root);
  AddRepair(root);
  AddGc(root);
  AddRebalance(root);
  AddRecover(root);
  AddUpgrade(root);
  AddSimulate(root);
  const Command serve = root.Group("serve", "Run one part of a cluster, in the foreground");
  AddServeMeta(serve);
  AddServeNode(serve);
  AddMount(root);
  AddUmount(root);
  AddGroups(root);
  AddMan(root);
  AddComplete(root);
  const int status = static_cast<int>(program.Run(argc, argv));
  if (evenfs::unfinished_detached_tasks > 0) std::_Exit(status);
  return status;
}
