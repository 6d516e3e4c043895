// The state of one FUSE request, and the replies to it.
//
// The kernel caches three things, which stay coherent as follows:
//  - Entries and attributes expire. Each reply carries a timeout from LeaseSet::KernelCacheTimeout,
//    and the mount does not give that lease up to a writer until the timeout has passed. A recall
//    therefore needs no call into the kernel.
//  - File pages are dropped at every open, unless LeaseSet::kernel_cache_valid shows that nothing
//    but this mount's own writes can have changed the file.
//  - A direct write bypasses the page cache, so it calls DropPages if the file may have cached
//    pages.
#pragma once

#include <fuse_lowlevel.h>

#include <atomic>

#include "client/client.h"
#include "fuse/reconnections.h"
#include "fuse/snapshot_guards.h"

namespace evenfs::fuse {

using client::Client;
using client::Edit;
using client::Inode;
using client::TreeView;

// What the operations of one mount share.
struct Context {
  Client* client = nullptr;
  fuse_session* session = nullptr;
  client::MountOptions options;
  Path locked_directory;  // The directory whose lock the process releases last when it exits.
  // The generation in every file handle. Inode numbers are never reused within a volume, so this
  // only has to tell volumes apart.
  uint32_t generation = 0;
  bool direct_writes = false;
  mutable Reconnections reconnections;
  mutable SnapshotGuards guards;
  std::atomic<bool> leaving = false;
  // The number of DropPages calls in progress. They wait for the kernel, which may in turn wait for
  // other requests, so the request loop must keep running until this is zero.
  mutable std::atomic<int> dropping_pages = 0;
};

// One request from the kernel. Exactly one reply must be made.
class Request {
 public:
  explicit Request(fuse_req_t request);

  fuse_req_t get() const { return request_; }
  const Context& context() const { return context_; }
  Client& client() const { return *context_.client; }
  const fuse_ctx& caller() const { return *fuse_req_ctx(request_); }
  // Whether the caller is root or in the group, and so may change a file without losing its setgid
  // bit.
  bool MayKeepSetgid(gid_t group) const { return caller().uid == 0 || IsInGroup(group); }
  bool IsInGroup(gid_t group) const;
  // Converts the kernel's inode number, in which the mount's root is always FUSE_ROOT_ID.
  InodeId InodeOf(fuse_ino_t number) const {
    return number == FUSE_ROOT_ID ? client().root() : InodeId{number};
  }

  // The deadline is cancelled if the calling program gets a terminating signal, or if the mount is
  // stopping.
  const Deadline& deadline() const { return deadline_; }

  // Runs one edit, and commits it if the mount options ask for that.
  absl::Status Edit(client::Editor::Decide decide) const;
  // Waits for the commit of an edit that has been run, if the mount options ask for that.
  absl::Status CommitIfSynchronous(bool changes_entries) const;

  // Makes the kernel write back and drop its cached pages in a range of the file. A length of 0
  // means up to the end. With a negative offset it drops only the cached attributes.
  absl::Status DropPages(InodeId file, off_t offset, size_t length) const;

  // Lowers the inode's lookup count. Errors are only logged, because the kernel expects no reply.
  void Forget(InodeId id, uint64_t count) const;

  // Builds an entry for a reply, with the cache timeouts that the leases allow now.
  fuse_entry_param MakeEntry(InodeId directory, const std::optional<Inode>& inode) const;

  // Replies with the errno for `status`. Logs any failure other than an ordinary POSIX error or a
  // cancellation, because the errno alone does not show the cause.
  void Fail(const absl::Status& status, InodeId inode) const;

  // Each of these sends the reply, and returns OK.
  absl::Status ReplyDone() const;
  absl::Status ReplyAttributes(const Inode& inode) const;
  // This one also raises the lookup count of the inode.
  absl::Status ReplyEntry(InodeId directory, const std::optional<Inode>& inode) const;

 private:
  bool IsCancelled() const;

  fuse_req_t request_;
  const Context& context_;
  Deadline deadline_;
};

// Wraps `operation` as a libfuse callback. `operation` must either reply and return OK, or return
// an error without replying.
template <auto operation, typename... Arguments>
void Serve(fuse_req_t raw, fuse_ino_t inode, Arguments... arguments) {
  const Request request(raw);
  const absl::Status status = operation(request, request.InodeOf(inode), arguments...);
  if (!status.ok()) request.Fail(status, request.InodeOf(inode));
}

}  // namespace evenfs::fuse
