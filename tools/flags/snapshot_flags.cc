#include "tools/flags/snapshot_flags.h"

#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::tools {
namespace {

std::string KeepFlag(size_t rule) {
  return "--keep-" + pb::Retention::descriptor()->field(static_cast<int>(rule))->name();
}

}  // namespace

absl::StatusOr<int64_t> ParseDateFlag(std::string_view flag,
                                      const std::optional<std::string>& text) {
  if (!text) return 0;
  const absl::StatusOr<absl::Time> date = ParseDate(*text);
  RETURN_IF_ERROR(Annotate(date.status(), flag));
  if (*date > absl::UnixEpoch()) return absl::ToUnixSeconds(*date);
  return Error(Code::kInvalidArgument, "{} lies too far in the past", flag);
}

absl::StatusOr<int64_t> ParseSecondsFlag(std::string_view flag,
                                         const std::optional<std::string>& text) {
  if (!text) return 0;
  const absl::StatusOr<absl::Duration> duration = ParseDuration(*text);
  RETURN_IF_ERROR(Annotate(duration.status(), flag));
  if (*duration >= absl::Seconds(1) && *duration != absl::InfiniteDuration())
    return absl::ToInt64Seconds(*duration);
  return Error(Code::kInvalidArgument, "{} takes a second or more, like 30d", flag);
}

// In other flags "m" means minutes. A user who meant months would get a lock that protects nothing.
absl::StatusOr<int64_t> ParseLockFlag(std::string_view flag,
                                      const std::optional<std::string>& text) {
  ASSIGN_OR_RETURN(const int64_t seconds, ParseSecondsFlag(flag, text));
  if (!text || !Normalize(*text).ends_with('m')) return seconds;
  return Error(Code::kInvalidArgument,
               "{} {} could be minutes or months; write 'min', or count days, like 90d", flag,
               *text);
}

absl::StatusOr<std::string> CheckedName(const std::string& name) {
  if (IsPrintable(name)) return name;
  return absl::InvalidArgumentError("the name must be printable text");
}

void LockFlags::AddTo(const Command& command) {
  command.Optional("--lock-until", "DATE", until,
                   "Let nobody delete it before then, like 2027-03-01");
  AddDuration(command);
}

void LockFlags::AddDuration(const Command& command) {
  command.Optional("--lock-for", "TIME", duration, "Let nobody delete it for so long, like 30d");
}

absl::StatusOr<pb::Lock> LockFlags::Parse() const {
  if (until && duration)
    return absl::InvalidArgumentError("give --lock-until or --lock-for, not both");
  ASSIGN_OR_RETURN(const int64_t end, ParseDateFlag("--lock-until", until));
  ASSIGN_OR_RETURN(const int64_t seconds, ParseLockFlag("--lock-for", duration));
  pb::Lock lock;
  lock.set_until_seconds(end);
  lock.set_for_seconds(seconds);
  return lock;
}

void KeepFlags::AddTo(const Command& command) {
  constexpr std::array kPeriods = {"", "hours", "days", "weeks", "months", "years"};
  for (size_t rule = 0; rule < counts.size(); ++rule) {
    command.Optional(KeepFlag(rule), "N", counts.at(rule),
                     rule == 0
                         ? "Keep the latest N"
                         : fmt::format("Keep the latest of each of the last N {} that have any",
                                       kPeriods.at(rule)));
  }
}

absl::StatusOr<pb::Retention> KeepFlags::Parse() const {
  pb::Retention keep;
  for (size_t rule = 0; rule < counts.size(); ++rule) {
    const std::string text = Normalize(counts.at(rule).value_or("0"));
    const absl::StatusOr<uint32_t> count = text == "none" ? 0 : ParseCount(text);
    RETURN_IF_ERROR(Annotate(count.status(), KeepFlag(rule)));
    pb::Retention::GetReflection()->SetUInt32(
        &keep, pb::Retention::descriptor()->field(static_cast<int>(rule)), *count);
  }
  return keep;
}

absl::StatusOr<std::optional<pb::SetPolicyRequest::Keep>> KeepFlags::ParseGiven() const {
  using Keep = pb::SetPolicyRequest::Keep;
  ASSIGN_OR_RETURN(const pb::Retention all, Parse());
  Keep given;
  for (int rule = 0; std::cmp_less(rule, counts.size()); ++rule) {
    if (!counts.at(rule)) continue;
    Keep::GetReflection()->SetUInt32(
        &given, Keep::descriptor()->field(rule),
        pb::Retention::GetReflection()->GetUInt32(all, pb::Retention::descriptor()->field(rule)));
  }
  return given.ByteSizeLong() == 0 ? std::nullopt : std::optional(given);
}

}  // namespace evenfs::tools
