// An invitation is one line of text with all that a machine needs to back up to a volume.
#pragma once

#include "absl/status/statusor.h"
#include "proto/enrolment.pb.h"

namespace evenfs::tools {

std::string FormatInvitation(const pb::Invitation& invitation);

// Returns nullopt if the text has no invitation. Fails if it has one that is cut short or altered.
// Errors never quote the text.
absl::StatusOr<std::optional<pb::Invitation>> FindInvitation(std::string_view text);

}  // namespace evenfs::tools
