// Drives the client library from the test's own process, against a real server and real nodes.
#pragma once

#include <climits>
#include <memory>
#include <string>

#include "client/client.h"
#include "client/edit/names.h"
#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {

inline ClusterOptions SmallVolume(int nodes = 3, const Words& node_flags = {}) {
  return {.nodes = nodes,
          .volume_flags = WithoutMaintenance() + Words{"--code", "2+1"},
          .node_flags = node_flags};
}

inline Deadline AmpleDeadline() { return Deadline(absl::Minutes(1)); }

inline std::unique_ptr<client::ServerLink> LinkTo(const Cluster& cluster) {
  return Must(client::ServerLink::Connect(Must(rpc::Address::ParseList(cluster.address())),
                                          /*credentials=*/nullptr, /*key_file=*/std::nullopt,
                                          AmpleDeadline()));
}

inline std::unique_ptr<client::Client> StartInMemory(const Cluster& cluster) {
  return Must(client::Client::StartInMemory(LinkTo(cluster), "backup", {}, nullptr));
}

// Creates `inode` under `name` in the root directory.
inline absl::StatusOr<InodeId> CreateInRoot(client::Client& client, const std::string& name,
                                            const client::Inode& inode = {.mode = S_IFREG | 0644}) {
  client::Inode made;
  RETURN_IF_ERROR(client.editor().Run(AmpleDeadline(), [&](client::Edit& edit) {
    ASSIGN_OR_RETURN(made, client::MakeEntry(edit, {client.root(), name}, inode, /*umask=*/0));
    return absl::OkStatus();
  }));
  return made.id;
}

inline absl::Status AppendTo(client::Client& client, InodeId file, std::string_view bytes) {
  return client.editor().Run(AmpleDeadline(), [&](client::Edit& edit) {
    return client::WriteFile(edit, file, {.bytes = bytes});
  });
}

// Creates a file in the root directory. Its writes line up with no block or chunk.
inline InodeId PutFile(client::Client& client, const std::string& name, std::string_view content) {
  constexpr size_t kWriteBytes = 700'001;
  const InodeId file = Must(CreateInRoot(client, name));
  for (size_t at = 0; at < content.size(); at += kWriteBytes)
    Must(AppendTo(client, file, content.substr(at, kWriteBytes)));
  return file;
}

// Makes a change that the client accepts and the server rejects.
inline void CreateImpossibleLink(client::Client& client) {
  Must(CreateInRoot(client, "impossible",
                    {.mode = S_IFLNK | 0777, .link_target = std::string(PATH_MAX, 'x')}));
}

// Starts the first two of three nodes, which must be down, with every node's capacity lowered.
inline void RestartNodesWithCapacity(Cluster& cluster, const std::string& capacity) {
  for (const char* node : {"node1", "node2", "node3"})
    cluster.Ask({"node", "set", node, "--capacity", capacity});
  for (const int node : {0, 1}) cluster.node(node).Start({"--capacity", capacity});
}

inline uint64_t DataShardBytes(const Cluster& cluster, int nodes = 3) {
  uint64_t bytes = 0;
  for (int node = 0; node < nodes; ++node) {
    for (const Path& shard : cluster.ShardFiles(node)) bytes += file_size(shard);
  }
  return bytes;
}

}  // namespace evenfs::test
