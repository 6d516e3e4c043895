#pragma once

#include "common/io/disk.h"
#include "common/rpc/call/channel.h"
#include "proto/admin.pb.h"
#include "tools/flags/shared_flags.h"

namespace evenfs::tools {

struct Servers {
  std::vector<rpc::Address> addresses;
  rpc::SharedCredentials credentials;
};

// As its mount lists them. Fails with NotFound if the path is in none.
absl::StatusOr<std::string> ServersOfPath(const Path& path);

// How a verb that asks about a volume finds it, and answers.
struct AdminFlags {
  void AddTo(const Command& command);
  // For a verb that has a PATH of its own.
  void AddWithoutPath(const Command& command);
  // Only those that do not name the volume.
  void AddManners(const Command& command);

  absl::StatusOr<Servers> FindServers() const;

  // Tries each server once, or for some seconds if any says that it is not the leader.
  template <typename Response>
  absl::StatusOr<Response> Ask(const google::protobuf::Message& request,
                               absl::Duration timeout) const {
    absl::StatusOr<Response> response;
    RETURN_IF_ERROR(FindLeader([&](rpc::Channel& server) {
      return (response = server.Call<Response>(request, Deadline(timeout))).status();
    }));
    return response;
  }
  absl::Status FindLeader(const std::function<absl::Status(rpc::Channel&)>& ask) const;
  absl::StatusOr<pb::GetStatusResponse> GetStatus(const pb::GetStatusRequest& request = {}) const;
  absl::Status SetNode(const pb::SetNodeRequest& request) const;

  std::optional<std::string> path;
  std::optional<std::string> server;
  SecurityFlags security;
  bool json = false;
};

// For --help.
extern const std::string_view kFindingHelp;

}  // namespace evenfs::tools
