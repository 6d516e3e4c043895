#pragma once

#include <memory>
#include <string_view>

namespace evenfs {

// Bytes that are about to be overwritten, where a string or a vector would zero them first.
class Buffer {
 public:
  Buffer() = default;
  // NOLINTNEXTLINE(*-avoid-c-arrays)
  explicit Buffer(size_t size)
      : bytes_(std::make_unique_for_overwrite<char[]>(size)), size_(size) {}
  explicit Buffer(std::string_view bytes) : Buffer(bytes.size()) { bytes.copy(data(), size_); }

  char* data() { return bytes_.get(); }
  size_t size() const { return bytes_ == nullptr ? 0 : size_; }
  std::string_view view() const { return {bytes_.get(), size()}; }

 private:
  std::unique_ptr<char[]> bytes_;  // NOLINT(*-avoid-c-arrays)
  size_t size_ = 0;
};

}  // namespace evenfs
