#include "tools/report/json_list.h"

#include <iostream>

namespace evenfs::tools {

namespace {

std::string OnOneLine(const Json& json) {
  return json.dump(-1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace);
}

}  // namespace

void JsonListPrinter::Add(const Json& element) {
  std::cout << (std::exchange(begun_, true) ? "," : "{\n  " + OnOneLine(field_) + ": [") << "\n    "
            << OnOneLine(element);
}

void JsonListPrinter::Finish(const Json& others) {
  std::cout << (begun_ ? "\n  ]" : "{\n  " + OnOneLine(field_) + ": []");
  for (const auto& [name, value] : others.items())
    std::cout << ",\n  " << OnOneLine(name) << ": " << OnOneLine(value);
  std::cout << "\n}\n";
}

}  // namespace evenfs::tools
