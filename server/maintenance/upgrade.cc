#include "server/maintenance/upgrade.h"

#include "absl/strings/str_join.h"
#include "common/text/text.h"
#include "common/version/program.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Returns the descriptions of the parts that are in that state, as one list.
std::string ListParts(std::span<const OutdatedPart> parts, OutdatedPart::State state) {
  std::vector<std::string> descriptions;
  for (const OutdatedPart& part : parts) {
    if (part.state == state) descriptions.push_back(part.description);
  }
  constexpr size_t kMaxListed = 10;
  if (const size_t count = descriptions.size(); count > kMaxListed) {
    descriptions.resize(kMaxListed);
    descriptions.push_back(fmt::format("and {} more", count - kMaxListed));
  }
  return absl::StrJoin(descriptions, ", ");
}

}  // namespace

std::vector<OutdatedPart> FindOutdatedParts(const pb::GetStatusResponse& status,
                                            std::span<const pb::ClientStatus> clients,
                                            const Features& features) {
  std::vector<OutdatedPart> outdated;
  const auto check = [&](const std::string& name, const pb::Program& program, bool running,
                         bool expected) {
    if (LackedBy(program, features).empty()) return;
    const OutdatedPart::State absent = expected ? OutdatedPart::kAway : OutdatedPart::kLeft;
    outdated.push_back({Printable(fmt::format("{} (evenfs {})", name, VersionOf(program))),
                        running ? OutdatedPart::kRunning : absent});
  };
  for (const pb::ServerStatus& server : status.servers()) {
    check("server " + server.record().address(), server.record().program(), server.up(),
          /*expected=*/true);
  }
  for (const pb::NodeStatus& node : status.nodes()) {
    if (IsRemoved(node.record())) continue;
    check("node " + node.record().description().name(), node.record().joined_as().program(),
          IsRunning(node), !IsRetired(node.record()));
  }
  for (const pb::ClientStatus& client : clients) {
    const pb::MountStatus& mount = client.mount();
    check(fmt::format("mount {}:{}", mount.place().host(), mount.place().mount_point()),
          mount.place().program(), mount.up(), client.mounted());
  }
  return outdated;
}

absl::Status CheckMayUpgrade(std::span<const OutdatedPart> outdated, bool force) {
  if (const std::string running = ListParts(outdated, OutdatedPart::kRunning); !running.empty()) {
    return Error(Code::kFailedPrecondition,
                 "nothing was changed, because these still run an older evenfs: {}; restart each "
                 "with evenfs {}",
                 running, ThisProgram().version());
  }
  const std::string away = ListParts(outdated, OutdatedPart::kAway);
  if (away.empty() || force) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "nothing was changed, because these were last seen with an older evenfs: {}; start "
               "each with evenfs {}, or add --force, and they are refused until they have it",
               away, ThisProgram().version());
}

absl::Status AddFeatures(Transaction& transaction, const Features& features) {
  ASSIGN_OR_RETURN(auto volume, transaction.Require<pb::Volume>(keys::kVolume));
  *volume.mutable_features() = Features(volume.features()).With(features).ToList();
  transaction.Put(std::string(keys::kVolume), volume);
  return absl::OkStatus();
}

}  // namespace evenfs::server
