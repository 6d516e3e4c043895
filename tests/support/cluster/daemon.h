#pragma once

#include <functional>
#include <memory>

#include "tests/support/cluster/process.h"
#include "tests/support/files.h"

namespace evenfs::test {

// One `evenfs` process, through all its restarts.
class Daemon {
 public:
  Daemon(Words arguments, std::function<void(Process&)> await_ready, Path directory);
  // Fails the test if the process has ended by itself. Shows the log if the test has failed.
  ~Daemon();

  // Adds flags to every later start.
  void AddFlags(const Words& flags) { arguments_ = arguments_ + flags; }

  // Returns once the process is serving. `flags` apply only to this start.
  void Start(const Words& flags = {});
  void Kill();
  // Stops the process with SIGTERM. Throws unless it exits with 0.
  void Stop();
  // Waits for a process that has been told to exit in some other way.
  Outcome Wait();
  void Signal(int signal) { process_->Signal(signal); }

  pid_t pid() const { return process_->pid(); }
  bool IsRunning() { return process_ != nullptr && process_->IsRunning(); }
  std::string log() const { return earlier_log_ + (process_ ? process_->errors() : ""); }
  const Path& directory() const { return directory_; }

 private:
  Words arguments_;
  std::function<void(Process&)> await_ready_;
  Path directory_;
  std::unique_ptr<Process> process_;
  std::string earlier_log_;
};

class MountDaemon : public Daemon {
 public:
  MountDaemon(const std::string& server, const Path& mount_point, const Path& state,
              const Words& flags);

  const Path& path() const { return path_; }
  Path operator/(const Path& name) const { return path_ / name; }

  // Commits the backlog with fsync, which does not wait for the metadata backup.
  void Commit() const;
  // These run `evenfs sync` and `evenfs umount`, which must succeed.
  void Sync() const;
  void Unmount();
  // Unmounts, and mounts again with the same state directory.
  void Restart();
  // Unmounts, and mounts again with an empty state directory, so that nothing is cached.
  void Remount();

 private:
  Path path_;
};

}  // namespace evenfs::test
