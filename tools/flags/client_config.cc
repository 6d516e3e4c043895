#include "tools/flags/client_config.h"

#include <unistd.h>

#include <algorithm>

#include "common/base/status.h"
#include "common/process/environment.h"
#include "fuse/mount_table.h"
#include "tools/cli/config_file.h"

namespace evenfs::tools {

Path ClientConfigFile() {
  const std::string directory = GetEnv("EVENFS_CONFIG_DIR");
  return Path(directory.empty() ? "/etc/evenfs" : directory) / "backup.conf";
}

absl::StatusOr<std::vector<std::string>> ClientDefaults(const Outline& verb,
                                                        std::span<const std::string> given) {
  std::vector<std::string> flags;
  given = given.first(std::ranges::find(given, "--") - given.begin());
  const auto takes = [&](const std::string& flag) {
    return std::ranges::any_of(verb.arguments, [&](const Outline::Argument& argument) {
      return argument.names.back() == flag && !argument.is_required;
    });
  };
  // `replicate` has two volumes, and `client` is for setting this very file up.
  if (!takes("--server") || takes("--from-server") || verb.path.starts_with("evenfs client "))
    return flags;
  for (const char* flag : {"--server", "--config", "--help", "-h"}) {
    if (HasFlag(given, flag)) return flags;
  }
  if (!GetEnv("EVENFS_SERVER").empty() || access(ClientConfigFile().c_str(), R_OK) != 0)
    return flags;
  ASSIGN_OR_RETURN(const auto mounts, fuse::ListMounts());
  if (!mounts.empty()) return flags;

  ASSIGN_OR_RETURN(const std::vector<Setting> settings, ReadSettings(ClientConfigFile()));
  for (const Setting& setting : settings) {
    const std::string flag = "--" + setting.name;
    // The key is only for the verbs that move data. Others would lend it for repacking.
    const bool applies = setting.name == "server" ||
                         (setting.name == "token-file" && GetEnv("EVENFS_TOKEN").empty()) ||
                         (setting.name == "key-file" && takes("--bwlimit"));
    if (applies && setting.value && !HasFlag(given, flag))
      flags.push_back(flag + "=" + *setting.value);
  }
  return flags;
}

}  // namespace evenfs::tools
