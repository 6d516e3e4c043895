#pragma once

#include <string>

#include "absl/strings/ascii.h"
#include "proto/maintenance.pb.h"

namespace evenfs::server {

// Returns the kind as its command is spelt, such as "gc".
inline std::string KindName(pb::JobKind kind) {
  const std::string& name = pb::JobKind_Name(kind);
  return absl::AsciiStrToLower(name.substr(name.rfind('_') + 1));
}

// Returns a name for messages, such as "repair" or "drain of node3".
inline std::string JobName(const pb::JobOrder& order) {
  if (order.kind() == pb::JOB_KIND_REMOVE) return "removal of " + order.node();
  return KindName(order.kind()) + (order.node().empty() ? "" : " of " + order.node());
}

}  // namespace evenfs::server
