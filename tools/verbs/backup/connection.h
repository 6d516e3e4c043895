#pragma once

#include <memory>
#include <string>

#include "backup/stored_tree.h"
#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// How the verbs that read or write file data without a mount reach their volume.
struct ConnectionFlags {
  void AddTo(const Command& command);

  AdminFlags admin;
  KeyFlag key;
  std::optional<std::string> bandwidth_limit;
  std::optional<std::string> timeout;
};

// A client that keeps nothing on the local disk, and the place in its volume that the user named.
struct Connection {
  std::unique_ptr<client::Client> client;
  backup::Location location;
};

struct ConnectionUse {
  std::string label;  // What `status` shows in place of a mount point.
  bool writes = false;
  pb::RecipeDetail detail = pb::RECIPE_DETAIL_LOCATIONS;
  bool may_lack_key = false;
  bool prefers_own_token = false;  // A token in the environment goes before a mount's.
};

// The same without a session, which is enough for reading chunks by their ids.
struct Link {
  std::unique_ptr<client::ServerLink> server;
  backup::Location location;
  client::MountOptions options;
  bool is_in_mount = false;
};

// `path` lies in a mount, or with a server's address starts at the volume's root. A mount lends
// its token, its key and its bandwidth limit, unless flags give others.
// The stop signals must be blocked, and cancel this.
absl::StatusOr<Connection> Connect(const std::string& path, ConnectionFlags& flags,
                                   const ConnectionUse& use);
absl::StatusOr<Link> Reach(const std::string& path, ConnectionFlags& flags,
                           const ConnectionUse& use);

pb::Place PlaceOf(const backup::Location& location);

// Whether the file system with this device number is a mount of the client's volume. It asks only
// an evenfs mount.
bool IsMountOf(const client::Client& client, dev_t device);

// The paragraph of --help that explains the path.
extern const std::string_view kConnectionHelp;

}  // namespace evenfs::tools
