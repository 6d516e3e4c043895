// What the tests of mounts in trouble share.
#pragma once

#include <nlohmann/json.hpp>

#include <csignal>
#include <regex>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {

using FileContents = std::map<std::string, std::string>;

inline ClusterOptions ThreeNodes(const Words& node_flags = {}) {
  return {.nodes = 3,
          .volume_flags = WithoutMaintenance() + Words{"--code", "2+1"},
          .node_flags = node_flags};
}

inline void Shell(const MountDaemon& mount, const std::string& script) {
  MustRun({"sh", "-ec", "cd $0; " + script, mount.path()});
}

// By their paths under `root`, with each conflict's suffix shortened to an exclamation mark.
inline FileContents FilesUnder(const Path& root) {
  FileContents contents;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root)) {
    if (!entry.is_regular_file()) continue;
    const std::string name = entry.path().lexically_relative(root);
    contents[std::regex_replace(std::regex_replace(name, std::regex(R"(\.conflict-\w+-\d+)"), "!"),
                                std::regex(R"(lost-\d+)"), "lost")] = ReadFile(entry.path());
  }
  return contents;
}

inline nlohmann::json JournalOf(const MountDaemon& mount) {
  return JsonOf({"journal", "list", "--state", mount.directory()});
}

inline void AwaitLog(const Daemon& daemon, const std::string& text,
                     Where where = Where::current()) {
  Eventually([&] { return daemon.log().find(text) != std::string::npos; }, where);
}

}  // namespace evenfs::test
