#include "tests/support/archives.h"

#include <fmt/format.h>

namespace evenfs::test {

std::string TarHeaderBlock(const std::string& name, uint64_t size, char type) {
  std::string block(512, '\0');
  const auto set = [&](size_t at, const std::string& text) {
    block.replace(at, text.size(), text);
  };
  set(0, name);
  set(124, fmt::format("{:011o}", size));
  set(148, std::string(8, ' ') + type);
  set(257, "ustar");
  unsigned sum = 0;
  for (const char byte : block) sum += static_cast<unsigned char>(byte);
  set(148, fmt::format("{:06o}", sum));
  return block;
}

std::string TarMember(const std::string& name, std::string_view content, char type) {
  std::string member = TarHeaderBlock(name, content.size(), type).append(content);
  return member.append(-member.size() % 512, '\0');
}

std::string TarLookalike(Random& random, size_t length) {
  std::string bytes;
  while (bytes.size() < length) {
    const size_t size = random.Below(1 << random.Below(18));
    const char type = random.Pick<char>({'0', '0', '5', 'x', 'L'});
    if (!random.OneIn(4)) bytes.append(-bytes.size() % 512, '\0');
    bytes += random.Pick<std::string>(
        {TarMember("a", random.Text(size), type), TarMember("b", std::string(size, '\0'), type),
         TarHeaderBlock("c", size, type), random.Bytes(size), std::string(size, '\0')});
    if (random.OneIn(8) && !bytes.empty()) ++bytes[random.Below(bytes.size())];
  }
  bytes.resize(length);
  return bytes;
}

}  // namespace evenfs::test
