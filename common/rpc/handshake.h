#pragma once

#include "common/version/program.h"

namespace grpc {
class ClientContext;
class ServerContext;
}  // namespace grpc

namespace evenfs::rpc {

// Every call states the version and the features of its program, in the gRPC metadata
// "evenfs-version" and "evenfs-features". They are checked on each call and not once a connection,
// so a program that was connected before an upgrade is refused after it too.

void AddProgramHeaders(grpc::ClientContext& context);

// Returns the version and features that the caller has stated, leaving out any that are malformed.
pb::Program ProgramOf(const grpc::ServerContext& context);

// Fails with FailedPrecondition and the remedy if the caller lacks a required feature.
absl::Status CheckFeatures(const grpc::ServerContext& context, const RequiredFeatures& required);

}  // namespace evenfs::rpc
