#include "server/store/rocks/log_check.h"

#include <bit>
#include <cstring>

#include "common/base/status.h"
#include "common/io/crc32c.h"

namespace evenfs::server {
namespace {

// A record is written as fragments, none of which crosses a block boundary. A fragment consists of
// a 4-byte checksum, a 2-byte length, a 1-byte type and the payload.
constexpr size_t kLogBlockBytes = 32'768;
constexpr size_t kFragmentHeaderBytes = 7;
constexpr size_t kSectorBytes = 512;
enum FragmentType : char { kWhole = 1, kFirst = 2, kMiddle = 3, kLast = 4 };

// Returns the size of the fragment, including its header. `bytes` must hold at least the header.
size_t FragmentBytes(std::string_view bytes) {
  uint16_t length = 0;
  std::memcpy(&length, &bytes[4], sizeof length);
  return kFragmentHeaderBytes + length;
}

// The type of the fragment that `bytes` start with, or 0 if it is not intact.
char IntactType(std::string_view bytes) {
  if (bytes.size() < kFragmentHeaderBytes) return 0;
  const char type = bytes[kFragmentHeaderBytes - 1];
  if (type < kWhole || type > kLast || FragmentBytes(bytes) > bytes.size()) return 0;
  uint32_t stored = 0;
  std::memcpy(&stored, bytes.data(), sizeof stored);
  const uint32_t crc =
      Crc32c(bytes.substr(0, FragmentBytes(bytes)).substr(kFragmentHeaderBytes - 1));
  return stored == std::rotr(crc, 15) + 0xa282ead8U ? type : char{0};
}

bool HasStartOfRecord(std::string_view bytes) {
  for (; !bytes.empty(); bytes.remove_prefix(1)) {
    if (const char type = IntactType(bytes); type == kWhole || type == kFirst) return true;
  }
  return false;
}

// Whether any sector in `block`, from offset `from` on, is all zeros. For the first and the last
// sector, only the part inside that range is examined.
bool HasZeroedSector(std::string_view block, size_t from) {
  for (size_t end = 0; from < block.size(); from = end) {
    end = from - from % kSectorBytes + kSectorBytes;
    if (block.substr(from, end - from).find_first_not_of('\0') == std::string_view::npos)
      return true;
  }
  return false;
}

}  // namespace

absl::StatusOr<std::optional<uint64_t>> CheckLog(const File& log) {
  log.DropCache();
  ASSIGN_OR_RETURN(const uint64_t size, log.Size());
  uint64_t whole_bytes = 0;
  bool broken = false;
  bool cut_short = false;
  bool zeroed = false;
  const auto damage = [&] {
    return Error(Code::kDataLoss, "the record at byte {} is damaged", whole_bytes);
  };
  for (uint64_t start = 0; start < size; start += kLogBlockBytes) {
    ASSIGN_OR_RETURN(const std::string block,
                     log.ReadString(start, std::min<uint64_t>(kLogBlockBytes, size - start)));
    std::string_view rest = block;
    while (!broken && rest.size() >= kFragmentHeaderBytes) {
      const char type = IntactType(rest);
      if (type == 0) {
        broken = true;
        cut_short = block.size() < kLogBlockBytes && FragmentBytes(rest) > rest.size();
        break;
      }
      rest.remove_prefix(FragmentBytes(rest));
      if (type == kWhole || type == kLast) whole_bytes = start + block.size() - rest.size();
    }
    if (!broken) continue;
    if (HasStartOfRecord(rest)) return damage();
    zeroed |= HasZeroedSector(block, block.size() - rest.size());
  }
  if (!broken || cut_short) return std::nullopt;
  if (zeroed) return whole_bytes;
  return damage();
}

}  // namespace evenfs::server
