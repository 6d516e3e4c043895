#pragma once

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {

// A source volume, a target with another code, and a directory that is backed up to the source.
class CopyFixture : public testing::Test {
 protected:
  static ClusterOptions Small(const std::string& code, int nodes, bool encrypted = false) {
    return {.nodes = nodes,
            .volume_flags = Words{"--code", code} + WithoutMaintenance(),
            .tls = true,
            .encrypted = encrypted};
  }

  void Begin(bool encrypted = false) {
    source_.emplace(Small("2+1", 3, encrypted));
    target_.emplace(encrypted ? WithKeyOf(*source_) : Small("1+1", 2));
  }
  // The options of a volume that has the key of `other`, but not its key file.
  ClusterOptions WithKeyOf(const Cluster& other) {
    const Path exported = local_ / "exported.key";
    if (!exists(exported)) other.Ask(Words{"key", "export", exported} + other.KeyFlags());
    ClusterOptions options = Small("1+1", 2);
    options.volume_flags = options.volume_flags + Words{"--import-key", exported};
    return options;
  }

  static Words On(const Cluster& volume, const Words& verb) {
    return Evenfs(verb + Words{"--server", volume.address()} +
                  volume.Showing(volume.admin_token()));
  }
  static nlohmann::json Checked(const Words& command, int exit_code = 0) {
    const Outcome outcome = RunCommand(command + Words{"--json"});
    if (outcome.exit_code != exit_code) Must(absl::InternalError(testing::PrintToString(outcome)));
    return nlohmann::json::parse(outcome.output);
  }
  static void ExpectOutcome(const Words& command, int exit_code, const std::string& text) {
    const Outcome outcome = RunCommand(command);
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
    EXPECT_THAT(outcome.errors + outcome.output, testing::HasSubstr(text));
  }

  // Backs the directory up to /web as the snapshot `name`, and remembers what that holds.
  nlohmann::json BackUp(const std::string& name, const Words& flags = {}) {
    nights_[name] = DescribeTree(data_);
    return Checked(On(*source_, Words{"backup", data_, "/web", "--snapshot", name} + flags +
                                    source_->KeyFlags()));
  }
  static Words Copying(const Cluster& from, const Cluster& to, const Words& flags = {}) {
    return On(to, Words{"replicate", "/", "/", "--from-server", from.address(), "--from-token-file",
                        from.admin_token()} +
                      flags);
  }
  Words Pulling(const Words& flags = {}) const { return Copying(*source_, *target_, flags); }
  nlohmann::json Pull(const Words& flags = {}, int exit_code = 0) const {
    return Checked(Pulling(flags), exit_code);
  }

  static Words NamesIn(const Cluster& volume) {
    Words names;
    const nlohmann::json list = volume.Ask({"snapshot", "list"});
    for (const nlohmann::json& each : list["snapshots"]) names.push_back(each["name"]);
    return names;
  }
  TreeDescription Restored(const Cluster& volume, const std::string& path, const Words& key) {
    const Path copy = local_ / fmt::format("restored{}", ++restores_);
    MustRun(On(volume, Words{"restore", path, copy} + key));
    return DescribeTree(copy);
  }
  // Compares all the volume's snapshots with what was backed up.
  void ExpectTrueCopies(const Cluster& volume, const Words& key) {
    for (const std::string& name : NamesIn(volume)) {
      EXPECT_EQ(
          Difference(nights_.at(name), Restored(volume, "/.snapshots/" + name + "/data", key)), "")
          << name;
    }
    volume.Ask({"fsck", "--deep"});
  }
  void ExpectTrueCopies() { ExpectTrueCopies(*target_, source_->KeyFlags()); }

  TempDirectory local_;
  const Path data_ = local_.Make("data");
  std::optional<Cluster> source_;
  std::optional<Cluster> target_;
  std::map<std::string, TreeDescription> nights_;
  int restores_ = 0;
};

// The parameter says whether the source is encrypted.
class EitherCopyFixture : public CopyFixture, public testing::WithParamInterface<bool> {};

inline std::string NameOfSource(const testing::TestParamInfo<bool>& info) {
  return info.param ? "Encrypted" : "Plain";
}

}  // namespace evenfs::test
