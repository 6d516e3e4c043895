#pragma once

#include <nlohmann/json.hpp>

#include <string>

#include "common/text/text.h"

namespace evenfs::tools {

using Json = nlohmann::ordered_json;

// Serialises `json`. Invalid UTF-8 is replaced, because a path may contain bytes that JSON cannot
// represent.
inline std::string Dump(const Json& json) {
  return json.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + "\n";
}

// Returns an array of the strings, each made printable.
template <typename Strings>
Json TextArray(const Strings& strings) {
  Json array = Json::array();
  for (const std::string& each : strings) array.push_back(Printable(each));
  return array;
}

}  // namespace evenfs::tools
