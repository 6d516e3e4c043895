// Helpers for the files in this folder that call OpenSSL.
#pragma once

#include <memory>
#include <string_view>

namespace evenfs {

template <auto release>
struct Releaser {
  void operator()(auto* object) const { release(object); }
};
template <typename Object, auto release>
using Owned = std::unique_ptr<Object, Releaser<release>>;

inline const unsigned char* Unsigned(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}
inline unsigned char* Writable(char* bytes) { return reinterpret_cast<unsigned char*>(bytes); }

}  // namespace evenfs
