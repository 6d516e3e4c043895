#pragma once

#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {

class HistoryFixture : public testing::Test {
 protected:
  void Begin(ClusterOptions options = {}) {
    options.volume_flags = WithoutMaintenance() + options.volume_flags;
    cluster_.emplace(options);
    mount_ = &cluster_->Mount();
  }

  // As a user types it, with a path in the mount and an admin's token.
  Outcome Try(const Words& verb) const {
    return RunCommand(Evenfs(verb + cluster_->Showing(cluster_->admin_token())));
  }
  nlohmann::json Do(const Words& verb) const {
    return JsonOf(verb + cluster_->Showing(cluster_->admin_token()));
  }

  Path Take(const Path& directory, const std::string& name, const Words& flags = {}) const {
    Do(Words{"snapshot", "create", directory, name} + flags);
    return *mount_ / ".snapshots" / name;
  }

  static Words NamesIn(const Path& directory) {
    Words names;
    for (const Path entry : std::filesystem::directory_iterator(directory))
      names.push_back(entry.filename());
    std::ranges::sort(names);
    return names;
  }

  std::optional<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
};

}  // namespace evenfs::test
