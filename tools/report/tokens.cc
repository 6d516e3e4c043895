#include "tools/report/tokens.h"

#include "common/rpc/access_control.h"
#include "common/text/dates.h"
#include "common/text/text.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

std::string LocalMinute(int64_t seconds) {
  const std::string date = FormatDate(seconds);
  return date.substr(0, date.find(':') + 3);
}

std::string ExpiryText(int64_t seconds) {
  if (seconds == 0) return "never";
  return seconds <= SecondsNow() ? "expired" : LocalMinute(seconds);
}

}  // namespace

Json TokenJson(const pb::TokenStatus& token) {
  const pb::AccessEntry& access = token.record().access();
  const bool read_only = access.role() == pb::ROLE_READER;
  return {{"id", TokenId(access.key())},
          {"name", token.record().name()},
          {"role", rpc::RoleName(read_only ? pb::ROLE_MOUNT : access.role())},
          {"read_only", read_only},
          {"directory", Printable(token.directory())},
          {"created_time", token.record().created_seconds()},
          {"expiry_time", access.expires_seconds()}};
}

std::string TokensText(const pb::ListTokensResponse& list) {
  std::vector<std::vector<std::string>> rows = {
      {"ID", "NAME", "ROLE", "DIRECTORY", "CREATED", "EXPIRES"}};
  for (const pb::TokenStatus& token : list.tokens()) {
    const pb::AccessEntry& access = token.record().access();
    rows.push_back({TokenId(access.key()), token.record().name(),
                    std::string(rpc::RoleName(access.role())), token.directory(),
                    LocalMinute(token.record().created_seconds()),
                    ExpiryText(access.expires_seconds())});
  }
  return FormatTable("llllll", rows);
}

}  // namespace evenfs::tools
