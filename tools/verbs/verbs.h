// Each function declares one verb of the `evenfs` command, and is defined in a file of its own.
#pragma once

#include "tools/cli/command.h"

namespace evenfs::tools {

void AddUp(const Command& parent);
void AddDown(const Command& parent);
void AddServeMeta(const Command& parent);
void AddServeNode(const Command& parent);
void AddMount(const Command& parent);
void AddUmount(const Command& parent);
void AddBackup(const Command& parent);
void AddRestore(const Command& parent);
void AddReplicate(const Command& parent);
void AddVerify(const Command& parent);
void AddDiff(const Command& parent);
void AddVersions(const Command& parent);
void AddFind(const Command& parent);
void AddSync(const Command& parent);
void AddStatus(const Command& parent);
void AddInfo(const Command& parent);
void AddSimulate(const Command& parent);
void AddEtcdLeave(const Command& parent);
void AddFsck(const Command& parent);
void AddScrub(const Command& parent);
void AddRepair(const Command& parent);
void AddGc(const Command& parent);
void AddRebalance(const Command& parent);
void AddRecover(const Command& parent);
void AddUpgrade(const Command& parent);
void AddNodeAdd(const Command& parent);
void AddNodeList(const Command& parent);
void AddNodeProbe(const Command& parent);
void AddNodeSet(const Command& parent);
void AddNodeDrain(const Command& parent);
void AddNodeRemove(const Command& parent);
void AddPoolCreate(const Command& parent);
void AddPoolSet(const Command& parent);
void AddPoolList(const Command& parent);
void AddPoolBind(const Command& parent);
void AddPoolUnbind(const Command& parent);
void AddPoolDelete(const Command& parent);
void AddDu(const Command& parent);
void AddSnapshotCreate(const Command& parent);
void AddSnapshotList(const Command& parent);
void AddSnapshotRestore(const Command& parent);
void AddSnapshotLock(const Command& parent);
void AddSnapshotDelete(const Command& parent);
void AddSnapshotPrune(const Command& parent);
void AddSnapshotPurge(const Command& parent);
void AddSnapshotSchedule(const Command& parent);
void AddSnapshotUnschedule(const Command& parent);
void AddPolicySet(const Command& parent);
void AddPolicyList(const Command& parent);
void AddPolicyRemove(const Command& parent);
void AddQuotaSet(const Command& parent);
void AddQuotaList(const Command& parent);
void AddQuotaRemove(const Command& parent);
void AddClientAdd(const Command& parent);
void AddClientSetup(const Command& parent);
void AddClientList(const Command& parent);
void AddClientForget(const Command& parent);
void AddJournalList(const Command& parent);
void AddJournalExtract(const Command& parent);
void AddJournalDiscard(const Command& parent);
void AddTokenCreate(const Command& parent);
void AddTokenList(const Command& parent);
void AddTokenRevoke(const Command& parent);
void AddKeyCreate(const Command& parent);
void AddKeyChange(const Command& parent);
void AddKeyExport(const Command& parent);

// Hidden verbs that the packaging uses, for manual pages and shell completion.
void AddMan(const Command& root);
void AddComplete(const Command& root);

}  // namespace evenfs::tools
