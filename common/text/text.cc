#include "common/text/text.h"

#include <array>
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
  if (length < 2 || length > 4 || length > text.size()) return 0;
  uint32_t code_point = first & (0x7fU >> length);
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) return 0;
    code_point = code_point << 6 | (next & 0x3f);
  }
  // Anything lower is an overlong form, or in two bytes a C1 control character.
  const uint32_t lowest = length == 2 ? 0xa0 : (length == 3 ? 0x800 : 0x10000);
  const bool surrogate = code_point >= 0xd800 && code_point <= 0xdfff;
  return code_point < lowest || code_point > 0x10ffff || surrogate ? 0 : length;
}

}  // namespace

size_t SpaceLength(std::string_view text) {
  if (text.empty()) return 0;
  if (absl::ascii_isspace(text[0])) return 1;
  // U+2000 to U+200B are the spaces of typography.
  if (text.starts_with("\xe2\x80") && text.size() >= 3 && text[2] >= '\x80' && text[2] <= '\x8b')
    return 3;
  constexpr auto kOthers =
      std::to_array<std::string_view>({"\u00a0", "\u202f", "\u205f", "\u2060", "\u3000", "\ufeff"});
  for (const std::string_view space : kOthers) {
    if (text.starts_with(space)) return space.size();
  }
  return 0;
}

std::string_view StripSpaces(std::string_view text) {
  while (const size_t length = SpaceLength(text)) text.remove_prefix(length);
  size_t end = 0;
  for (size_t at = 0; at < text.size();) {
    const size_t length = SpaceLength(text.substr(at));
    at += std::max<size_t>(length, 1);
    if (length == 0) end = at;
  }
  return text.substr(0, end);
}

std::string Normalize(std::string_view text) {
  return absl::AsciiStrToLower(std::string(StripSpaces(text)));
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
