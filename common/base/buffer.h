#pragma once

#include <memory>
#include <string_view>

namespace evenfs {

// Owns a fixed number of uninitialised bytes. Use it for bytes that are about to be overwritten,
// which a string or a vector would zero first.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size) : bytes_(std::make_unique_for_overwrite<Bytes>(size)), size_(size) {}
  explicit Buffer(std::string_view bytes) : Buffer(bytes.size()) { bytes.copy(data(), size_); }

  char* data() { return bytes_.get(); }
  size_t size() const { return bytes_ == nullptr ? 0 : size_; }
  std::string_view view() const { return {bytes_.get(), size()}; }

 private:
  using Bytes = char[];  // NOLINT(*-avoid-c-arrays)

  std::unique_ptr<Bytes> bytes_;
  size_t size_ = 0;
};

}  // namespace evenfs
