#pragma once

#include <string_view>

#include "common/version/features.h"
#include "proto/records.pb.h"

namespace evenfs {

// The only release whose programs state no version.
inline constexpr std::string_view kFirstVersion = "0.1.0";

// The version of this evenfs, and the features that it knows.
const pb::Program& ThisProgram();

// Returns the version to show for a program that has been heard from.
std::string VersionOf(const pb::Program& program);

// Returns those of `required` that the program lacks.
inline Features LackedBy(const pb::Program& program, const Features& required) {
  return required.Without(Features(program.features()));
}

}  // namespace evenfs
