#pragma once

#include <memory>

#include "client/session/key_holder.h"
#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

inline constexpr const char* kLentKeyHelp = "An encrypted volume's key, to repack frames with";

// Makes a command a key holder for as long as this exists. The key stays in this process.
class LentKey {
 public:
  // Returns null if no key file was given.
  static absl::StatusOr<std::unique_ptr<LentKey>> Of(const KeyFlag& key, const AdminFlags& admin);

 private:
  explicit LentKey(std::unique_ptr<client::ServerLink> server) : server_(std::move(server)) {}

  const std::unique_ptr<client::ServerLink> server_;
  client::KeyHolder holder_{*server_};
};

// Waits until confined mounts can read what has come into their directories, and warns if they
// cannot. That takes some key holder, which may be a LentKey or an admin's mount.
void RepackForConfined(const AdminFlags& admin);

}  // namespace evenfs::tools
