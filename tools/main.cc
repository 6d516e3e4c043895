#include <cstdlib>
#include <new>

#include "absl/synchronization/mutex.h"
#include "common/base/cautious_clock.h"
#include "common/base/detached_task.h"
#include "common/process/environment.h"
#include "common/process/log.h"
#include "common/process/shortage.h"
#include "tools/cli/command.h"
#include "tools/flags/client_config.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

void AddSetUpVerbs(const Command& section) {
  AddUp(section);
  AddDown(section);
  const Command client = section.Group("client", "Let machines back up, and list or forget mounts");
  AddClientAdd(client);
  AddClientSetup(client);
  AddClientList(client);
  AddClientForget(client);
  const Command key = section.Group("key", "Make and change the key files of encrypted volumes");
  AddKeyCreate(key);
  AddKeyChange(key);
  AddKeyExport(key);
  const Command token = section.Group("token", "Say who may use the volume from other machines");
  AddTokenCreate(token);
  AddTokenList(token);
  AddTokenRevoke(token);
  AddMount(section);
  AddUmount(section);
  const Command serve = section.Group("serve", "Run one part of a cluster, in the foreground");
  AddServeMeta(serve);
  AddServeNode(serve);
}

void AddBackupVerbs(const Command& section) {
  AddBackup(section);
  AddRestore(section);
  AddSync(section);
  AddReplicate(section);
}

void AddHistoryVerbs(const Command& section) {
  AddVersions(section);
  AddFind(section);
  AddDiff(section);
  const Command snapshot = section.Group("snapshot", "Keep history that no mount can destroy");
  AddSnapshotCreate(snapshot);
  AddSnapshotList(snapshot);
  AddSnapshotRestore(snapshot);
  AddSnapshotLock(snapshot);
  AddSnapshotDelete(snapshot);
  AddSnapshotPrune(snapshot);
  AddSnapshotPurge(snapshot);
  AddSnapshotSchedule(snapshot);
  AddSnapshotUnschedule(snapshot);
  const Command policy = section.Group("policy", "Watch and prune the backups of directories");
  AddPolicySet(policy);
  AddPolicyList(policy);
  AddPolicyRemove(policy);
}

void AddCheckVerbs(const Command& section) {
  AddStatus(section);
  AddVerify(section);
  AddScrub(section);
  AddFsck(section);
}

void AddDriveVerbs(const Command& section) {
  const Command node = section.Group("node", "Add, list, change and retire drives");
  AddNodeAdd(node);
  AddNodeList(node);
  AddNodeProbe(node);
  AddNodeSet(node);
  AddNodeDrain(node);
  AddNodeRemove(node);
  const Command pool =
      section.Group("pool", "Change the code, and keep directories on a group of nodes");
  AddPoolSet(pool);
  AddPoolCreate(pool);
  AddPoolList(pool);
  AddPoolBind(pool);
  AddPoolUnbind(pool);
  AddPoolDelete(pool);
  AddRebalance(section);
  AddDu(section);
  AddInfo(section);
  const Command quota = section.Group("quota", "Limit directories");
  AddQuotaSet(quota);
  AddQuotaList(quota);
  AddQuotaRemove(quota);
  AddGc(section);
  AddSimulate(section);
}

void AddRepairVerbs(const Command& section) {
  AddRepair(section);
  AddRecover(section);
  const Command journal =
      section.Group("journal", "See what a mount has not committed, or give it up");
  AddJournalList(journal);
  AddJournalExtract(journal);
  AddJournalDiscard(journal);
  AddUpgrade(section);
  AddEtcdLeave(section.Group("etcd", "Move a volume off etcd"));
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
  Program program(ClientDefaults);
  const Command root = program.root();
  AddSetUpVerbs(root.Section("Set up"));
  AddBackupVerbs(root.Section("Back up, restore and copy off site"));
  AddHistoryVerbs(root.Section("Search and thin the history"));
  AddCheckVerbs(root.Section("Check"));
  AddDriveVerbs(root.Section("Manage drives and space"));
  AddRepairVerbs(root.Section("Repair and upgrade"));
  AddMan(root);
  AddComplete(root);
  const int status = static_cast<int>(program.Run(argc, argv));
  if (evenfs::unfinished_detached_tasks > 0) std::_Exit(status);
  return status;
}
