#include "common/rpc/handshake.h"

#include <grpcpp/client_context.h>
#include <grpcpp/server_context.h>

#include <algorithm>

#include "absl/strings/ascii.h"

namespace evenfs::rpc {
namespace {

constexpr const char* kVersionHeader = "evenfs-version";
constexpr const char* kFeaturesHeader = "evenfs-features";
// The server stores the version and features that a mount or a node states, so their size is
// limited.
constexpr size_t kMaxWordLength = 32;
constexpr int kMaxStatedFeatures = 128;

const std::string& OwnFeaturesHeader() {
  static const std::string* const header = new std::string(Features::Known().ToString());
  return *header;
}

std::string_view HeaderOf(const grpc::ServerContext& context, const char* name) {
  const auto found = context.client_metadata().find(name);
  if (found == context.client_metadata().end()) return "";
  return {found->second.data(), found->second.size()};
}

bool IsWord(std::string_view text) {
  return !text.empty() && text.size() <= kMaxWordLength && std::ranges::all_of(text, [](char each) {
    return absl::ascii_isalnum(each) ||
           std::string_view(".-+~").find(each) != std::string_view::npos;
  });
}

}  // namespace

void AddProgramHeaders(grpc::ClientContext& context) {
  context.AddMetadata(kVersionHeader, ThisProgram().version());
  context.AddMetadata(kFeaturesHeader, OwnFeaturesHeader());
}

pb::Program ProgramOf(const grpc::ServerContext& context) {
  pb::Program program;
  const std::string_view version = HeaderOf(context, kVersionHeader);
  if (!IsWord(version)) return program;
  program.set_version(std::string(version));
  for (const std::string& name : Features::Parse(HeaderOf(context, kFeaturesHeader)).ToList()) {
    if (IsWord(name) && program.features_size() < kMaxStatedFeatures) program.add_features(name);
  }
  return program;
}

absl::Status CheckFeatures(const grpc::ServerContext& context, const RequiredFeatures& required) {
  // This process supports every required feature, so a caller with the same features does too.
  if (HeaderOf(context, kFeaturesHeader) == OwnFeaturesHeader() &&
      IsWord(HeaderOf(context, kVersionHeader)))
    return absl::OkStatus();
  const pb::Program program = ProgramOf(context);
  const Features lacking = LackedBy(program, required.Get());
  if (lacking.empty()) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "the volume requires features that evenfs {} lacks ({}); upgrade evenfs to {}",
               VersionOf(program), lacking.ToString(), ThisProgram().version());
}

}  // namespace evenfs::rpc
