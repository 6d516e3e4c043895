#include "tests/support/cluster/cluster.h"

#include <csignal>

#include "absl/strings/str_split.h"
#include "common/base/ids.h"
#include "common/io/disk.h"
#include "common/rpc/call/channel.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

void AwaitListening(Process& process) { process.AwaitLine("listening on "); }

bool IsOfBackup(const Path& shard) {
  return (std::stoull(shard.stem(), nullptr, 16) & kBackupStripeBit) != 0;
}

// With their sizes. The node may be deleting some meanwhile.
std::map<Path, uint64_t> ListShards(const Path& disk) {
  std::map<Path, uint64_t> files;
  for (const Disk::Entry& group : Must(LocalDisk().List(disk / "shards"))) {
    const Path directory = disk / "shards" / group.name;
    const auto entries = LocalDisk().List(directory);
    if (absl::IsNotFound(entries.status())) continue;
    for (const Disk::Entry& file : Must(entries)) files[directory / file.name] = file.size;
  }
  return files;
}

}  // namespace

Words WithoutMaintenance() {
  return {"--repair-delay", "never", "--gc-delay", "never", "--scrub-interval", "never"};
}

rpc::SharedCredentials CredentialsIn(const Path& token_file) {
  return std::make_shared<rpc::Credentials>(Must(Token::Parse(ReadFile(token_file))));
}

std::set<Path> PartsOfBackup(const Path& disks) {
  std::set<Path> parts;
  for (const Disk::Entry& disk : Must(LocalDisk().List(disks))) {
    if (std::error_code other; !exists(disks / disk.name / "shards", other)) continue;
    for (const auto& [file, size] : ListShards(disks / disk.name)) {
      if (IsOfBackup(file)) parts.insert(file);
    }
  }
  return parts;
}

Cluster::Cluster(const ClusterOptions& options)
    : disks_(options.disks.empty() ? scratch_.path() : options.disks),
      tls_(options.tls),
      encrypted_(options.encrypted) {
  if (encrypted_) MustRun(Evenfs({"key", "create", key_file()}));
  // Probes would make placement depend on how busy the machine is, and pass for a mount's calls.
  const Words quiet = options.probes ? Words() : Words{"--probe-interval", "never"};
  for (const Words& own : options.servers) {
    const bool first = servers_.empty();
    const Path meta = disks_ / (first ? "meta" : fmt::format("meta{}", servers_.size() + 1));
    const std::string& listen = ports_.emplace_back().address();
    address_ += (first ? "" : ",") + listen;
    const Words flags = quiet + options.volume_flags + own + (tls_ ? Words() : Words{"--insecure"});
    servers_
        .emplace_back(Words{"serve", "meta", "--data", meta, "--listen", listen} + flags,
                      AwaitListening, meta)
        .Start(first  ? KeyFlags()
               : tls_ ? Showing(admin_token())
                      : Words());
    if (first && tls_) copy_file(meta / "admin.token", admin_token());
  }
  if (tls_) node_token_ = MakeToken({"--role", "node"});
  for (int i = 0; i < options.nodes; ++i) AddNode(options.node_flags);
}

Daemon& Cluster::AddNode(const Words& flags) {
  const Path disk = disks_ / fmt::format("node{}", nodes_.size() + 1);
  const Words command = {"serve",    "node",        "--data",   disk,
                         "--listen", "127.0.0.1:0", "--server", address()};
  nodes_.emplace_back(command + flags + Showing(node_token_), AwaitListening, disk).Start();
  return nodes_.back();
}

MountDaemon& Cluster::Mount(const Words& flags, Path token) {
  if (tls_ && token.empty()) token = MakeToken({"--role", "mount"});
  const size_t number = mounts_.size() + 1;
  MountDaemon& mount = mounts_.emplace_back(address(), scratch_.Make(fmt::format("mnt{}", number)),
                                            disks_ / fmt::format("state{}", number),
                                            flags + Showing(token) + KeyFlags());
  mount.Start();
  return mount;
}

void Cluster::KillNodes(const std::vector<int>& indexes) {
  for (const int index : indexes) node(index).Kill();
  for (const int index : indexes) Eventually([&] { return !NodeStatus(index).up(); });
}

void Cluster::StartNodes(const std::vector<int>& indexes) {
  for (const int index : indexes) node(index).Start();
  for (const int index : indexes) Eventually([&] { return NodeStatus(index).up(); });
}

void Cluster::RestartServices(int signal) {
  const auto end = signal == SIGKILL ? &Daemon::Kill : &Daemon::Stop;
  for (Daemon& each : nodes_) (each.*end)();
  (server().*end)();
  server().Start();
  for (Daemon& each : nodes_) each.Start();
}

void Cluster::LoseServerAndRecover() {
  server().Kill();
  remove_all(server().directory());
  Words recover = Words{"recover", "--data", server().directory()} + KeyFlags();
  for (Daemon& each : nodes_) {
    each.Stop();
    recover = recover + Words{"--disk", each.directory()};
  }
  MustRun(Evenfs(tls_ ? recover + Showing(admin_token()) : recover));
  server().Start();
  for (int index = 0; index < std::ssize(nodes_); ++index) StartNodes({index});
}

Path Cluster::MakeToken(const Words& flags) {
  const Path file = scratch_ / fmt::format("{}.token", ++tokens_);
  WriteFile(file, MustSucceed(Admin(Words{"token", "create"} + flags)));
  return file;
}

Words Cluster::Showing(const Path& token) const {
  return tls_ ? Words{"--token-file", token} : Words{"--insecure"};
}

rpc::Channel Cluster::Connect() const {
  return {Must(rpc::Address::ParseList(address())), tls_ ? CredentialsIn(admin_token()) : nullptr};
}

pb::GetStatusResponse Cluster::Status() const {
  return Must(Connect().Call(pb::GetStatusRequest(), Deadline(absl::Minutes(1))));
}

Outcome Cluster::Admin(const Words& verb) const {
  return RunCommand(Evenfs(verb + Words{"--server", address()} + Showing(admin_token())));
}

nlohmann::json Cluster::Ask(const Words& verb, int exit_code) const {
  const Outcome outcome = Admin(verb + Words{"--json"});
  if (outcome.exit_code != exit_code) {
    Must(absl::InternalError(testing::PrintToString(verb) + testing::PrintToString(outcome)));
  }
  return nlohmann::json::parse(outcome.output);
}

void Cluster::ExpectRefusals(const std::vector<std::pair<Words, std::string>>& refusals) const {
  for (const auto& [verb, reason] : refusals) {
    const Outcome outcome = Admin(verb);
    EXPECT_NE(outcome.exit_code, 0) << outcome;
    EXPECT_THAT(outcome.errors, testing::HasSubstr(reason));
  }
}

absl::StatusOr<pb::JobProgress> Cluster::RunJob(pb::JobOrder order) const {
  pb::RunJobRequest request;
  if (order.request_id() == 0) order.set_request_id(RandomNumber());
  *request.mutable_order() = std::move(order);
  rpc::Channel channel = Connect();
  for (const Deadline deadline(absl::Minutes(1));;) {
    ASSIGN_OR_RETURN(const auto response, channel.CallWithRetry(request, deadline));
    if (response.progress().finished()) return response.progress();
  }
}

void Cluster::AwaitHealth(const std::string& state) const {
  Eventually([&] { return Status().health().state() == state; });
}

pb::NodeStatus Cluster::NodeStatus(int node) const {
  const pb::GetStatusResponse status = Status();
  for (const pb::NodeStatus& each : status.nodes()) {
    if (each.record().description().directory() == nodes_.at(node).directory()) return each;
  }
  throw std::out_of_range(fmt::format("the server knows nothing of node {}", node + 1));
}

bool Cluster::HasUnreadCalls(int node) const {
  const uint16_t port =
      Must(rpc::Address::Parse(NodeStatus(node).record().description().address())).port();
  std::istringstream sockets(ReadFile("/proc/net/tcp") + ReadFile("/proc/net/tcp6"));
  for (std::string line; std::getline(sockets, line);) {
    // A number, both addresses, the state, and the lengths of the two queues.
    const Words fields = absl::StrSplit(line, ' ', absl::SkipEmpty());
    if (fields[1].ends_with(fmt::format(":{:04X}", port)) && !fields[4].ends_with(":00000000")) {
      return true;
    }
  }
  return false;
}

std::vector<Path> Cluster::ShardFiles(int node) const {
  std::vector<Path> files;
  for (const auto& [file, size] : ListShards(nodes_.at(node).directory())) {
    if (!IsOfBackup(file)) files.push_back(file);
  }
  return files;
}

uint64_t Cluster::BytesOnNode(int node) const {
  uint64_t bytes = 0;
  for (const auto& [file, size] : ListShards(nodes_.at(node).directory())) bytes += size;
  return bytes;
}

uint64_t Cluster::BytesOnNodes() const {
  uint64_t bytes = 0;
  for (int index = 0; index < std::ssize(nodes_); ++index) bytes += BytesOnNode(index);
  return bytes;
}

}  // namespace evenfs::test
