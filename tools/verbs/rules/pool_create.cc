#include "common/text/text.h"
#include "server/service/volume_options.h"
#include "tools/verbs/rules/pooling.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct NewPoolFlags {
  std::string name;
  std::optional<std::string> code;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> CreatePool(const NewPoolFlags& flags) {
  pb::CreatePoolRequest request;
  if (!IsPrintable(flags.name))
    return absl::InvalidArgumentError("a pool's name must be printable text");
  request.set_name(flags.name);
  if (flags.code) {
    ASSIGN_OR_RETURN(const pb::VolumeOptions code, server::ParseVolumeFlags({.code = flags.code}));
    request.set_data_shards(code.data_shards());
    request.set_parity_shards(code.parity_shards());
  }
  RETURN_IF_ERROR(flags.admin.Ask(request, absl::Minutes(1)).status());
  return ShowPools(flags.admin);
}

}  // namespace

void AddPoolCreate(const Command& parent) {
  const Command command = parent.Verb(
      "create", "Make a pool",
      fmt::format("Nodes then join it by 'evenfs serve node --pool NAME'.\n{}", kVolumeLookupHelp));
  auto flags = std::make_shared<NewPoolFlags>();
  command.Required("NAME", "", flags->name, "What to call it");
  flags->admin.AddTo(command);
  command.Optional("--code", "K+M", flags->code, "Data and parity shards (default: the volume's)");
  command.OnRun([flags] { return CreatePool(*flags); });
}

}  // namespace evenfs::tools
