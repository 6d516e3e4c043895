// An NFS client for tests/system/sharing, since the kernel's may be missing. It connects to the URL
// in its argument, and then runs one command from each line of standard input:
//
//   put LOCAL REMOTE   copies a file to the server
//   get REMOTE LOCAL   copies a file from the server
//   hold REMOTE        opens a file, and keeps its handle
//   fetch LOCAL        copies from the handle that is held
//   list REMOTE        prints the names in a directory
//
// It prints "done" after each, and exits with 1 at the first that fails.

#include <fcntl.h>
#include <sys/time.h>
// libnfs's header needs those before it.
#include <nfsc/libnfs.h>

#include <fstream>
#include <iostream>
#include <stdexcept>
#include <string>

namespace {

class NfsClient {
 public:
  explicit NfsClient(const char* url) {
    const nfs_url* parsed = nfs_parse_url_dir(nfs_, url);
    Check(parsed == nullptr ? -1 : nfs_mount(nfs_, parsed->server, parsed->path));
  }

  void Run(const std::string& command) {
    const std::string first = NextWord();
    if (command == "put") {
      Put(first, NextWord());
    } else if (command == "get") {
      nfsfh* file = Open(first);
      Fetch(file, NextWord());
      Check(nfs_close(nfs_, file));
    } else if (command == "hold") {
      held_ = Open(first);
    } else if (command == "fetch" && held_ != nullptr) {
      Fetch(held_, first);
    } else if (command == "list") {
      List(first);
    } else {
      throw std::runtime_error("cannot " + command);
    }
  }

 private:
  static constexpr size_t kBlockBytes = 65'536;

  static std::string NextWord() {
    std::string word;
    std::cin >> word;
    return word;
  }

  int Check(int result) const {
    if (result < 0) throw std::runtime_error(nfs_get_error(nfs_));
    return result;
  }

  nfsfh* Open(const std::string& path) const {
    nfsfh* file = nullptr;
    Check(nfs_open(nfs_, path.c_str(), O_RDONLY, &file));
    return file;
  }

  void Put(const std::string& local, const std::string& remote) const {
    std::ifstream source(local, std::ios::binary);
    nfsfh* file = nullptr;
    Check(nfs_creat(nfs_, remote.c_str(), 0644, &file));
    std::string block(kBlockBytes, '\0');
    while (source.read(block.data(), kBlockBytes).gcount() > 0)
      Check(nfs_write(nfs_, file, source.gcount(), block.data()));
    Check(nfs_fsync(nfs_, file));
    Check(nfs_close(nfs_, file));
  }

  void Fetch(nfsfh* file, const std::string& local) const {
    std::ofstream target(local, std::ios::binary);
    std::string block(kBlockBytes, '\0');
    for (uint64_t offset = 0;;) {
      const int count = Check(nfs_pread(nfs_, file, offset, kBlockBytes, block.data()));
      if (count == 0) return;
      target.write(block.data(), count);
      offset += count;
    }
  }

  void List(const std::string& path) const {
    nfsdir* directory = nullptr;
    Check(nfs_opendir(nfs_, path.c_str(), &directory));
    while (const nfsdirent* entry = nfs_readdir(nfs_, directory)) std::cout << entry->name << '\n';
    nfs_closedir(nfs_, directory);
  }

  nfs_context* const nfs_ = nfs_init_context();
  nfsfh* held_ = nullptr;
};

}  // namespace

int main(int argc, char** argv) {
  try {
    if (argc != 2) throw std::runtime_error("give one URL");
    NfsClient client(argv[1]);
    for (std::string command; std::cin >> command; std::cout << "done\n" << std::flush)
      client.Run(command);
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "nfs_client: " << error.what() << '\n';
    return 1;
  }
}
