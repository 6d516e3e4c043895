#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "client/client.h"

namespace evenfs::backup {

using client::Inode;

// A place in a volume, which need not exist: a directory, and the names that lead on from it.
struct Location {
  InodeId base{};
  std::vector<std::string> names;
  std::string shown;  // As the user gave it.
};

// Reads a volume's tree for a backup or a restore. Thread-safe.
//
// It shows all that any mount had accepted before Open. A lease on every directory would ensure
// that, but would cost a call to the server for each. So it takes leases only where another mount
// had uncommitted changes at that moment, and otherwise reads what is committed. It need not show
// changes that were made later, not even this client's own.
class StoredTree {
 public:
  struct Entry {
    std::string name;
    Inode inode;
  };

  // Goes through the entries of one directory, in byte order. Not thread-safe.
  class Cursor {
   public:
    // With kNoInode there are no entries.
    Cursor(const StoredTree& tree, InodeId directory);

    // Returns the next entry, or null at the end. It stays the next until Take.
    absl::StatusOr<const Entry*> Peek();
    Entry Take();

   private:
    const StoredTree* tree_;
    InodeId directory_;
    std::deque<Entry> ahead_;
    std::optional<std::string> unread_;
  };

  // `near` is a directory at or above the part of the tree that will be read.
  static absl::StatusOr<StoredTree> Open(client::Client& client, InodeId near,
                                         std::function<bool()> cancelled);

  absl::StatusOr<std::optional<Inode>> Find(InodeId id) const { return Find(id, std::nullopt); }
  absl::StatusOr<std::optional<Inode>> Lookup(InodeId directory, const std::string& name) const;
  // Returns nullopt if the place does not exist. Only the symbolic links in `by-date` are followed.
  absl::StatusOr<std::optional<Inode>> Resolve(const Location& location) const;

  absl::StatusOr<std::vector<std::string>> NamesWithPrefix(InodeId directory,
                                                           std::string_view prefix) const;

  // Visits everything below the directory, depth first, with its path from there.
  using Visit = std::function<absl::Status(std::span<const std::string> path, const Inode& inode)>;
  absl::Status Walk(InodeId directory, const Visit& visit) const;

  client::Client& client() const { return *client_; }
  const std::function<bool()>& cancelled() const { return cancelled_; }
  Deadline MakeDeadline() const { return client_->MakeDeadline(cancelled_); }

 private:
  StoredTree(client::Client& client, std::function<bool()> cancelled)
      : client_(&client), cancelled_(std::move(cancelled)) {}

  absl::Status FindBusyUnits();
  bool NeedsLease(InodeId id) const;
  absl::StatusOr<std::optional<Inode>> Find(InodeId id,
                                            std::optional<client::EntryKeyView> named) const;
  absl::StatusOr<client::NameRange> List(InodeId directory, const std::string& from) const;

  client::Client* client_;
  std::function<bool()> cancelled_;
  absl::flat_hash_set<LeaseUnit> busy_;
};

}  // namespace evenfs::backup
