#pragma once

#include <functional>
#include <string>

#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A few MiB of consecutive keys from a store, in the form of a commit record that writes them.
struct StoreSlice {
  // Reads the slice that starts at `from`. Skips the keys whose first letter `left_out` accepts.
  static absl::StatusOr<StoreSlice> Read(const Reader& reader, const std::string& from,
                                         const std::function<bool(std::string_view)>& left_out);

  pb::CommitRecord record;
  std::string next_key;  // Where the next slice starts. Empty after the last slice.
};

}  // namespace evenfs::server
