#include "common/version/features.h"

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "common/text/text.h"

namespace evenfs {

const Features& Features::Known() {
  static const Features* const known = new Features(Parse(fmt::format(
      "{} {} {} {} {} {} {} {}", kVersionsFeature, kCorruptMarksFeature, kSharedSnapshotsFeature,
      kPoliciesFeature, kFramesFeature, kDeltasFeature, kShortIndexFeature, kReplicationFeature)));
  return *known;
}

Features Features::Parse(std::string_view text) {
  Features features;
  for (const absl::string_view name :
       absl::StrSplit(absl::string_view(text.data(), text.size()), absl::ByAnyChar(", \t\r\n"),
                      absl::SkipEmpty())) {
    features.names_.emplace(name);
  }
  return features;
}

Features Features::With(const Features& other) const {
  Features all = *this;
  all.names_.insert(other.names_.begin(), other.names_.end());
  return all;
}

Features Features::Without(const Features& other) const {
  Features rest = *this;
  std::erase_if(rest.names_, [&](const std::string& name) { return other.Has(name); });
  return rest;
}

std::string Features::ToString() const { return absl::StrJoin(names_, ", "); }

absl::Status Features::CheckKnown(std::string_view what) const {
  const Features unknown = Without(Known());
  if (unknown.empty()) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "{} requires features that this evenfs lacks ({}); upgrade evenfs", what,
               Printable(unknown.ToString()));
}

}  // namespace evenfs
