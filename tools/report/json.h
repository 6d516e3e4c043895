#pragma once

#include <nlohmann/json.hpp>

#include <string>

namespace evenfs::tools {

using Json = nlohmann::ordered_json;

// A path may be any bytes, and JSON cannot hold those.
inline std::string Dump(const Json& json) {
  return json.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + "\n";
}

}  // namespace evenfs::tools
