#include <iostream>

#include "common/base/status.h"
#include "common/text/text.h"
#include "server/failover/leave.h"
#include "tools/flags/etcd_flags.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct LeaveFlags {
  std::string data;
  server::EtcdFlags etcd;
  bool force = false;
};

absl::StatusOr<ExitCode> Leave(const LeaveFlags& flags) {
  ASSIGN_OR_RETURN(const auto etcd, server::EtcdOptions::Parse(flags.etcd));
  if (etcd.has_value() == flags.force)
    return absl::InvalidArgumentError(
        "give --etcd as for 'evenfs serve meta', or else --force if etcd is lost");
  ASSIGN_OR_RETURN(const uint64_t commit, server::LeaveEtcd(flags.data, etcd));
  std::cout << Printable(flags.data) << " holds the volume alone, at commit " << commit
            << ". Start its server without --etcd, or with that to begin a new log.\n";
  return ExitCode::kDone;
}

}  // namespace

void AddEtcdLeave(const Command& parent) {
  const Command command =
      parent.Verb("leave", "Make one server's directory hold the volume alone",
                  "Stop all of the volume's servers first. This one gets the last commits, and the "
                  "log in etcd\n"
                  "is then deleted.\n\n"
                  "Example:\n  evenfs etcd leave --data /srv/meta --etcd https://etcd1:2379");
  auto flags = std::make_shared<LeaveFlags>();
  command.Required("--data", "DIR", flags->data, "As for 'evenfs serve meta'");
  AddEtcdFlags(command, flags->etcd, "The members of the etcd cluster");
  command.Flag("--force", flags->force, "If etcd is lost, go on with only the commits in --data");
  command.OnRun([flags] { return Leave(*flags); });
}

}  // namespace evenfs::tools
