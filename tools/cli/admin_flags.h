#pragma once

#include "common/rpc/channel.h"
#include "proto/meta.pb.h"
#include "tools/cli/shared_flags.h"

namespace evenfs::tools {

struct Servers {
  std::vector<rpc::Address> addresses;
  rpc::SharedCredentials credentials;
};

// How a verb that asks about a volume finds it, and answers.
struct AdminFlags {
  void AddTo(const Command& command);
  // Only those that do not name the volume.
  void AddManners(const Command& command);

  absl::StatusOr<Servers> FindServers() const;

  // Tries each server once.
  template <typename Response>
  absl::StatusOr<Response> Ask(const google::protobuf::Message& request,
                               absl::Duration timeout) const {
    ASSIGN_OR_RETURN(const Servers servers, FindServers());
    absl::StatusOr<Response> response;
    for (const rpc::Address& address : servers.addresses) {
      response =
          rpc::Channel({address}, servers.credentials).Call<Response>(request, Deadline(timeout));
      if (!rpc::IsUnreachable(response.status())) return response;
    }
    return rpc::AdviseIfUnreachable(response.status());
  }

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
