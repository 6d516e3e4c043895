#include "common/text/dates.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "common/text/local_time.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs {
namespace {

constexpr auto kDateForms = std::to_array<std::pair<std::string_view, std::string_view>>(
    {{"9999-99-99T99:99:99", "%Y-%m-%dT%H:%M:%S"},
     {"9999-99-99T99:99", "%Y-%m-%dT%H:%M"},
     {"9999-99-99", "%Y-%m-%d"}});

}  // namespace

absl::StatusOr<absl::Time> ParseDate(std::string_view text) {
  std::string date = absl::AsciiStrToUpper(Normalize(text));
  if (date.size() > 10 && date[10] == ' ') date[10] = 'T';
  std::string shape = date;
  std::ranges::replace_if(shape, absl::ascii_isdigit, '9');
  const auto* form = std::ranges::find_if(
      kDateForms, [&](const auto& each) { return shape.starts_with(each.first); });
  const std::string offset = form == kDateForms.end() ? "" : shape.substr(form->first.size());
  const bool has_offset =
      (offset == "Z" || offset == "+99:99" || offset == "-99:99") && form != &kDateForms.back();
  if (form == kDateForms.end() || (!offset.empty() && !has_offset)) {
    const bool is_numeric =
        shape.find_first_not_of("9/.- ") == std::string::npos && shape.size() >= 3;
    return Error(Code::kInvalidArgument,
                 "'{}' {}; write YEAR-MONTH-DAY, like 2027-03-01 or '2027-03-01 14:30'", text,
                 is_numeric ? "could be read in more than one way" : "is not understood");
  }
  absl::Time time;
  if (!absl::ParseTime(std::string(form->second) + (has_offset ? "%Ez" : ""), date, &time, nullptr))
    return Error(Code::kInvalidArgument, "there is no such date as '{}'", text);
  if (has_offset) return time;
  const std::vector<int64_t> moments = MomentsOf(absl::ToCivilSecond(time, absl::UTCTimeZone()));
  if (moments.size() == 1) return absl::FromUnixSeconds(moments[0]);
  return Error(Code::kInvalidArgument,
               "the clocks change at '{}', so it could be read in two ways; give a time with its "
               "offset, like 02:30+01:00",
               text);
}

std::string FormatDate(int64_t unix_seconds) {
  return absl::StrReplaceAll(absl::FormatCivilTime(LocalTimeOf(unix_seconds)), {{"T", " "}}) + " " +
         ZoneAbbreviationAt(unix_seconds);
}

std::string Ago(int64_t unix_seconds, absl::Time now) {
  if (unix_seconds == 0) return "none yet";
  return HumanDuration(now - absl::FromUnixSeconds(unix_seconds)) + " ago";
}

}  // namespace evenfs
