#include "server/store/schema/store_slice.h"

#include "common/base/units.h"

namespace evenfs::server {

absl::StatusOr<StoreSlice> StoreSlice::Read(const Reader& reader, const std::string& from,
                                            const std::function<bool(std::string_view)>& left_out) {
  constexpr uint64_t kBytesInSlice = 8 * kMiB;
  StoreSlice slice;
  uint64_t bytes = 0;
  const auto add = [&](std::string_view key, std::string_view value) {
    if (bytes >= kBytesInSlice) {
      slice.next_key = key;
      return false;
    }
    pb::CommitRecord::Mutation& put = *slice.record.add_mutations();
    put.set_key(std::string(key));
    put.set_value(std::string(value));
    bytes += key.size() + value.size();
    return true;
  };
  for (std::string letter = std::max<std::string>("A", from.substr(0, 1));
       letter <= "z" && slice.next_key.empty(); ++letter[0]) {
    if (!left_out(letter)) RETURN_IF_ERROR(reader.Scan(letter, from, add));
  }
  return slice;
}

}  // namespace evenfs::server
