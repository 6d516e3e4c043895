// Formats the output of `evenfs info`.
#pragma once

#include <string>

#include "proto/admin.pb.h"

namespace evenfs::tools {

std::string FootprintText(const pb::GetFootprintResponse& footprint);
std::string FootprintJson(const pb::GetFootprintResponse& footprint);

// Returns text such as "12 ms" or "3.4 s".
std::string FormatSeconds(double seconds);

}  // namespace evenfs::tools
