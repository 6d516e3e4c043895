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

absl::StatusOr<std::optional<pb::Invitation>> FindInvitation(std::string_view text) {
  constexpr size_t kMaxInvitationLength = 4096;
  const size_t start = text.find(kInvitationPrefix);
  if (start == std::string_view::npos) return std::nullopt;
  // A terminal or a mail program may have wrapped it, so it may end at any white space.
  std::string word;
  for (const char each :
       std::string(text.substr(start + kInvitationPrefix.size(), kMaxInvitationLength)) + "\n") {
    if (absl::ascii_isalnum(each) || each == '-' || each == '_') {
      word += each;
      continue;
    }
    const std::string encoded = word.substr(std::min(kChecksumDigits, word.size()));
    std::string bytes;
    pb::Invitation invitation;
    if (!encoded.empty() && word.starts_with(ChecksumOf(encoded)) &&
        absl::WebSafeBase64Unescape(encoded, &bytes) && invitation.ParseFromString(bytes)) {
      return invitation;
    }
  }
  return absl::FailedPreconditionError(
      "the invitation is cut short or altered; copy all of it again");
}

}  // namespace evenfs::tools
