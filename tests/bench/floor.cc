// The least that a FUSE file system can cost. It keeps names and attributes in memory, drops what
// is written, and reads as zeros. One thread, which sleeps between requests.
#include <fuse_lowlevel.h>

#include <array>
#include <deque>
#include <iostream>
#include <map>
#include <string>
#include <vector>

namespace {

constexpr double kCacheSeconds = 3600;
constexpr size_t kMaxRequestBytes = 1 << 20;

struct Node {
  struct stat status{};
  std::string target;
  std::map<std::string, fuse_ino_t> children;
};

// By inode number.
std::deque<Node>& Nodes() {
  static std::deque<Node> nodes(1);
  return nodes;
}

fuse_entry_param EntryOf(fuse_ino_t inode) {
  return {.ino = inode,
          .attr = Nodes()[inode].status,
          .attr_timeout = kCacheSeconds,
          .entry_timeout = kCacheSeconds};
}

fuse_entry_param Make(fuse_ino_t directory, const char* name, mode_t mode) {
  const fuse_ino_t inode = Nodes()[directory].children[name] = Nodes().size();
  struct stat& status = Nodes().emplace_back().status;
  status.st_ino = inode;
  status.st_mode = mode;
  status.st_nlink = 1;
  status.st_blksize = kMaxRequestBytes;
  return EntryOf(inode);
}

void ReplyEntry(fuse_req_t request, const fuse_entry_param& entry) {
  fuse_reply_entry(request, &entry);
}

void SetAttributes(fuse_req_t request, fuse_ino_t inode, struct stat* given, int which,
                   fuse_file_info* /*info*/) {
  struct stat& status = Nodes()[inode].status;
  if ((which & FUSE_SET_ATTR_MODE) != 0) status.st_mode = given->st_mode;
  if ((which & FUSE_SET_ATTR_SIZE) != 0) status.st_size = given->st_size;
  if ((which & FUSE_SET_ATTR_MTIME) != 0) status.st_mtim = given->st_mtim;
  fuse_reply_attr(request, &status, kCacheSeconds);
}

void List(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position,
          fuse_file_info* /*info*/) {
  const auto& children = Nodes()[directory].children;
  std::vector<char> buffer(size);
  size_t used = 0;
  for (auto child = std::next(children.begin(), position); child != children.end(); ++child) {
    const fuse_entry_param entry = EntryOf(child->second);
    const size_t needed = fuse_add_direntry_plus(request, buffer.data() + used, size - used,
                                                 child->first.c_str(), &entry, ++position);
    if (needed > size - used) break;
    used += needed;
  }
  fuse_reply_buf(request, buffer.data(), used);
}

fuse_lowlevel_ops Operations() {
  fuse_lowlevel_ops on{.setattr = SetAttributes, .readdirplus = List};
  on.init = [](void*, fuse_conn_info* connection) {
    connection->want &= ~(FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_AUTO_INVAL_DATA);
  };
  on.lookup = [](fuse_req_t request, fuse_ino_t directory, const char* name) {
    const auto& children = Nodes()[directory].children;
    const auto found = children.find(name);
    ReplyEntry(request, EntryOf(found == children.end() ? 0 : found->second));
  };
  on.getattr = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info*) {
    fuse_reply_attr(request, &Nodes()[inode].status, kCacheSeconds);
  };
  on.mkdir = [](fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode) {
    ReplyEntry(request, Make(directory, name, S_IFDIR | mode));
  };
  on.symlink = [](fuse_req_t request, const char* target, fuse_ino_t directory, const char* name) {
    const fuse_entry_param entry = Make(directory, name, S_IFLNK | ACCESSPERMS);
    Nodes().back().target = target;
    ReplyEntry(request, entry);
  };
  on.readlink = [](fuse_req_t request, fuse_ino_t inode) {
    fuse_reply_readlink(request, Nodes()[inode].target.c_str());
  };
  on.create = [](fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode,
                 fuse_file_info* info) {
    const fuse_entry_param entry = Make(directory, name, mode);
    fuse_reply_create(request, &entry, info);
  };
  on.rename = [](fuse_req_t request, fuse_ino_t from, const char* name, fuse_ino_t to,
                 const char* new_name, unsigned) {
    Nodes()[to].children[new_name] = Nodes()[from].children.extract(name).mapped();
    fuse_reply_err(request, 0);
  };
  on.write = [](fuse_req_t request, fuse_ino_t inode, const char*, size_t size, off_t offset,
                fuse_file_info*) {
    off_t& end = Nodes()[inode].status.st_size;
    end = std::max(end, offset + static_cast<off_t>(size));
    fuse_reply_write(request, size);
  };
  on.read = [](fuse_req_t request, fuse_ino_t, size_t size, off_t, fuse_file_info*) {
    static const std::vector<char> kZeros(kMaxRequestBytes);
    fuse_reply_buf(request, kZeros.data(), size);
  };
  // A file system that has extended attributes is asked for one before each write.
  on.getxattr = [](fuse_req_t request, fuse_ino_t, const char*, size_t) {
    fuse_reply_err(request, ENODATA);
  };
  return on;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: floor MOUNTPOINT\n";
    return 2;
  }
  Make(0, "", S_IFDIR | S_IRWXU);
  std::string options = "-odefault_permissions,noatime";
  std::array<char*, 2> words = {argv[0], options.data()};
  fuse_args arguments = {static_cast<int>(words.size()), words.data(), 0};
  const fuse_lowlevel_ops operations = Operations();
  fuse_session* session = fuse_session_new(&arguments, &operations, sizeof operations, nullptr);
  if (session == nullptr || fuse_session_mount(session, argv[1]) != 0) return 1;
  return fuse_session_loop(session) == 0 ? 0 : 1;
}
