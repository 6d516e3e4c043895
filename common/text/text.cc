#include "common/text/text.h"

#include <google/protobuf/stubs/common.h>

#include <bit>

#include "absl/strings/ascii.h"
#include "common/base/status.h"

namespace evenfs {
namespace {

// The length of the printable character that `text` starts with, or 0.
size_t PrintableLength(std::string_view text) {
  const auto first = static_cast<unsigned char>(text[0]);
  if (first < 0x80) return first >= 0x20 && first != 0x7f ? 1 : 0;
  const size_t length = std::countl_one(first);
  if (length > text.size() ||
      !google::protobuf::internal::IsStructurallyValidUTF8(std::string(text.substr(0, length)))) {
    return 0;
  }
  const bool c1_control = first == 0xc2 && static_cast<unsigned char>(text[1]) < 0xa0;
  return c1_control ? 0 : length;
}

}  // namespace

std::string Normalize(std::string_view text) {
  if (text.starts_with("\xef\xbb\xbf")) text.remove_prefix(3);
  return absl::AsciiStrToLower(absl::StripAsciiWhitespace({text.data(), text.size()}));
}

std::string Printable(std::string_view text) {
  std::string printable;
  while (!text.empty()) {
    const size_t length = PrintableLength(text);
    if (length == 0) printable += fmt::format("\\x{:02x}", static_cast<unsigned char>(text[0]));
    printable += text.substr(0, length);
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return printable;
}

}  // namespace evenfs
