#pragma once

#include <functional>
#include <string>

#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Some mebibytes of a store, as a record that puts them.
struct StoreSlice {
  // Of the keys from `from` on whose letters are not `left_out`.
  static absl::StatusOr<StoreSlice> Read(const Reader& reader, const std::string& from,
                                         const std::function<bool(std::string_view)>& left_out);

  pb::CommitRecord record;
  std::string next_key;  // Empty at the end.
};

}  // namespace evenfs::server
