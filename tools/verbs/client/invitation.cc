#include "tools/verbs/client/invitation.h"

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "common/base/status.h"
#include "common/io/crc32c.h"

namespace evenfs::tools {
namespace {

// The prefix is followed by a CRC in eight hex digits, and then the message in web-safe Base64.
constexpr std::string_view kInvitationPrefix = "evenfs-invitation1_";
constexpr size_t kChecksumDigits = 8;

std::string ChecksumOf(std::string_view encoded) { return fmt::format("{:08x}", Crc32c(encoded)); }

}  // namespace

std::string FormatInvitation(const pb::Invitation& invitation) {
  const std::string encoded = absl::WebSafeBase64Escape(invitation.SerializeAsString());
  return fmt::format("{}{}{}", kInvitationPrefix, ChecksumOf(encoded), encoded);
}

absl::StatusOr<std::optional<pb::Invitation>> FindInvitation(std::string_view line) {
  const size_t start = line.find(kInvitationPrefix);
  if (start == std::string_view::npos) return std::nullopt;
  line.remove_prefix(start + kInvitationPrefix.size());
  const std::string word(line.begin(), std::ranges::find_if_not(line, [](char each) {
                           return absl::ascii_isalnum(each) || each == '-' || each == '_';
                         }));
  const std::string encoded = word.substr(std::min(kChecksumDigits, word.size()));
  std::string bytes;
  pb::Invitation invitation;
  if (!encoded.empty() && word.starts_with(ChecksumOf(encoded)) &&
      absl::WebSafeBase64Unescape(encoded, &bytes) && invitation.ParseFromString(bytes)) {
    return invitation;
  }
  return absl::FailedPreconditionError(
      "the invitation is cut short or altered; copy it again, whole and as one line");
}

}  // namespace evenfs::tools
