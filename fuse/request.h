#pragma once

#include <fuse_lowlevel.h>

#include <atomic>

#include "client/client.h"

namespace evenfs::fuse {

// What the operations of one mount share.
struct Context {
  Client* client = nullptr;
  fuse_session* session = nullptr;
  Path locked_directory;  // Is released last when the process ends.
  bool direct_writes = false;
  std::atomic<bool> leaving = false;
  // Operations that wait for the kernel, which may itself wait for requests to be answered.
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
  // The kernel has its own number for whichever directory is at the mount point.
  InodeId InodeOf(fuse_ino_t number) const {
    return number == FUSE_ROOT_ID ? client().root() : InodeId{number};
  }

  // Is cancelled if the caller is being stopped, or the mount is.
  const Deadline& deadline() const { return deadline_; }

  // Runs one edit.
  absl::Status Edit(Editor::Decide decide) const {
    return client().editor().Run(deadline_, decide);
  }

  // Has the kernel write and drop its pages of a range. A length of 0 means to the end.
  absl::Status DropPages(InodeId file, off_t offset, size_t length) const;

  // With the cache times that the leases allow now.
  fuse_entry_param MakeEntry(InodeId directory, const std::optional<Inode>& inode) const;

  // A failure that is no ordinary refusal is logged, for an errno cannot tell its cause.
  void Fail(const absl::Status& status, InodeId inode) const;

  // Each makes the reply, and returns OK.
  absl::Status ReplyDone() const;
  absl::Status ReplyEntry(InodeId directory, const std::optional<Inode>& inode) const;
  absl::Status ReplyAttributes(const Inode& inode) const;

 private:
  bool IsCancelled() const;

  fuse_req_t request_;
  const Context& context_;
  Deadline deadline_;
};

// Makes a libfuse callback of `operation`, which either replies or fails.
template <auto operation, typename... Arguments>
void Serve(fuse_req_t raw, fuse_ino_t inode, Arguments... arguments) {
  const Request request(raw);
  const absl::Status status = operation(request, request.InodeOf(inode), arguments...);
  if (!status.ok()) request.Fail(status, request.InodeOf(inode));
}

}  // namespace evenfs::fuse
