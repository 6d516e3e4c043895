#pragma once

#include <string>

#include "tools/report/json.h"

namespace evenfs::tools {

// Prints a JSON object whose first field is a list that may be too long to keep in memory. It
// prints nothing before the first element, so that an early error leaves the output empty.
class JsonListPrinter {
 public:
  explicit JsonListPrinter(std::string field) : field_(std::move(field)) {}

  void Add(const Json& element);
  // Ends the list, and adds the other fields.
  void Finish(const Json& others = Json::object());

 private:
  const std::string field_;
  bool begun_ = false;
};

}  // namespace evenfs::tools
