#include "client/tree/committed_tree.h"

#include <spdlog/spdlog.h>

#include "common/base/units.h"

namespace evenfs::client {
namespace {

constexpr size_t kInodeCacheBytes = 40 * kMiB;
constexpr size_t kInodeCost = sizeof(Inode) + 64;
constexpr size_t kCachedEntries = 160'000;
// A directory of up to this many entries is fetched from its start, so that lookups in any order
// soon have all of it cached. In a larger one, a lookup fetches only its own entry, or a range that
// starts there.
constexpr uint64_t kSmallDirectory = 16'384;
// How many entries to list ahead of a walk of the tree. The number grows while the server correctly
// predicts the next directory.
constexpr uint32_t kMinAhead = 64;
constexpr uint32_t kMaxAhead = 1024;
constexpr uint32_t kAheadGrowth = 4;
constexpr absl::Duration kPrefetchTimeout = absl::Seconds(5);

}  // namespace

CommittedTree::CommittedTree(ServerLink& server, RecipeCache& recipes, SiblingGroups& siblings)
    : server_(server),
      recipes_(recipes),
      siblings_(siblings),
      inodes_(kInodeCacheBytes),
      directories_(kCachedEntries) {}

template <typename Request, typename Remember>
absl::Status CommittedTree::Fetch(const Request& request, const Deadline& deadline,
                                  const Remember& remember) {
  const auto call = calls_.emplace(calls_.end());
  mutex_.Unlock();
  const auto response = server_.CallWithRetry(request, deadline);
  absl::Status status = response.status();
  if constexpr (requires { response->recipes(); }) {
    if (status.ok()) status = recipes_.Add(response->recipes()).status();
  }
  mutex_.Lock();
  const ConcurrentChanges meanwhile = std::move(*call);
  calls_.erase(call);
  if (!status.ok() || meanwhile.forgotten) return status;
  remember(*response);
  for (const auto& [batch, commit] : meanwhile.applied) this->Remember(batch->changes, commit);
  return absl::OkStatus();
}

void CommittedTree::Remember(const pb::Listing& listing, const std::string& from, uint64_t commit,
                             std::vector<Inode>& listed) {
  NameRange range{.next = listing.next(), .commit = commit};
  for (const pb::Listing::Entry& entry : listing.entries()) {
    const Inode& inode = listed.emplace_back(Inode::From(entry.attributes()));
    range.entries.emplace_hint(range.entries.end(), entry.name(), inode.id);
    Remember(inode, commit);
  }
  directories_.Insert(InodeId{listing.directory()}, from, std::move(range));
}

absl::Status CommittedTree::FetchRange(InodeId directory, const std::string& from,
                                       const Deadline& deadline) {
  pb::ListDirectoryRequest request;
  request.set_detail(recipes_.detail());
  request.set_directory(Raw(directory));
  request.set_from(from);
  if (from.empty()) {
    entries_ahead_ = directory == following_
                         ? std::clamp(entries_ahead_ * kAheadGrowth, kMinAhead, kMaxAhead)
                         : entries_ahead_ / kAheadGrowth;
    request.set_entries_ahead(entries_ahead_);
  }
  const auto remember =
      [&](const pb::ListDirectoryResponse& response) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
        std::vector<Inode> listed;
        Remember(response.listing(), from, response.commit(), listed);
        for (const pb::Listing& later : response.later())
          Remember(later, "", response.commit(), listed);
        if (!response.later().empty() && response.recipes().files_size() > 0)
          siblings_.NoteListedAhead(listed);
        if (!from.empty()) return;
        following_ = InodeId{response.following()};
        prefetch_at_ = request.entries_ahead() == kMaxAhead ? directory : kNoInode;
      };
  return Fetch(request, deadline, remember);
}

void CommittedTree::PrefetchIfReached(InodeId directory) {
  if (directory != prefetch_at_ || following_ == kNoInode || prefetching_ != kNoInode) return;
  prefetch_at_ = kNoInode;
  prefetching_ = following_;
  prefetcher_.Submit([this] {
    const Deadline deadline(kPrefetchTimeout, [this] { return stopping_.load(); });
    const absl::MutexLock lock(&mutex_);
    // If this fails, the walk asks for the listing itself, and gets the error.
    const absl::Status status = FetchRange(prefetching_, "", deadline);
    if (!status.ok()) spdlog::debug("listing ahead: {}", Message(status));
    prefetching_ = kNoInode;
  });
}

absl::Status CommittedTree::AwaitRange(InodeId directory, const std::string& from,
                                       const Deadline& deadline) {
  if (directory != prefetching_) return FetchRange(directory, from, deadline);
  const Deadline unlimited(absl::InfiniteDuration(), [&] { return deadline.Cancelled(); });
  return unlimited.Await(
      mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return prefetching_ != directory; });
}

absl::StatusOr<bool> CommittedTree::FetchInode(InodeId id, const Deadline& deadline) {
  pb::GetAttributesRequest request;
  request.set_inode(Raw(id));
  bool gone = false;
  const auto remember = [&](const pb::GetAttributesResponse& response)
                            ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
                              gone = !response.has_attributes();
                              if (!gone)
                                Remember(Inode::From(response.attributes()), response.commit());
                            };
  RETURN_IF_ERROR(Fetch(request, deadline, remember));
  return gone;
}

absl::Status CommittedTree::FetchOneEntry(EntryKeyView name, uint64_t entries, Query query) {
  pb::ListDirectoryRequest request;
  request.set_detail(recipes_.detail());
  request.set_directory(Raw(name.first));
  if (const std::optional<std::string> from = large_.NextNames(name.first, entries, query.floor)) {
    request.set_from(*from);
    request.set_names_only(true);
    const auto remember = [&](const pb::ListDirectoryResponse& response)
                              ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
                                large_.RememberNames(response.listing(), *from, response.commit());
                              };
    RETURN_IF_ERROR(Fetch(request, *query.deadline, remember));
  }
  request.set_from(std::string(name.second));
  request.set_names_only(false);
  request.set_one_name(true);
  const auto remember =
      [&](const pb::ListDirectoryResponse& response) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
        // An older server sends the entries that follow too.
        const auto& found = response.listing().entries();
        const bool present = !found.empty() && found[0].name() == name.second;
        if (present) Remember(Inode::From(found[0].attributes()), response.commit());
        large_.Remember(name, InodeId{present ? found[0].attributes().inode() : 0},
                        response.commit());
      };
  return Fetch(request, *query.deadline, remember);
}

absl::Status CommittedTree::FetchEntry(EntryKeyView name, Query query) {
  const auto [directory, key] = name;
  if (inodes_.Find(directory) == nullptr)
    RETURN_IF_ERROR(FetchInode(directory, *query.deadline).status());
  const Known* known = inodes_.Find(directory);
  const uint64_t entries = known == nullptr ? 0 : known->inode.entries;
  if (entries > kSmallDirectory && !large_.NoteMiss(name))
    return FetchOneEntry(name, entries, query);
  const bool from_gap = entries <= kSmallDirectory && directories_.Find(directory, key) == nullptr;
  return AwaitRange(directory, from_gap ? directories_.GapStart(directory, key) : std::string(key),
                    *query.deadline);
}

absl::StatusOr<std::optional<Inode>> CommittedTree::Get(InodeId id,
                                                        std::optional<EntryKeyView> named,
                                                        Query query) {
  const absl::MutexLock lock(&mutex_);
  for (bool gone = false;;) {
    const Known* known = inodes_.Find(id);
    if (known != nullptr && known->commit >= query.floor) return known->inode;
    if (gone) return std::nullopt;
    if (const auto entry = std::exchange(named, std::nullopt)) {
      RETURN_IF_ERROR(FetchEntry(*entry, query));
    } else {
      ASSIGN_OR_RETURN(gone, FetchInode(id, *query.deadline));
    }
  }
}

const NameRange* CommittedTree::FindRange(EntryKeyView name, uint64_t floor) {
  const NameRange* range = directories_.Find(name.first, name.second);
  if (range == nullptr || range->commit >= floor) return range;
  directories_.Drop(name.first);
  return nullptr;
}

absl::StatusOr<InodeId> CommittedTree::Lookup(InodeId directory, std::string_view name,
                                              Query query) {
  const absl::MutexLock lock(&mutex_);
  while (true) {
    if (const NameRange* range = FindRange({directory, name}, query.floor)) {
      PrefetchIfReached(directory);
      const auto found = range->entries.find(absl::string_view(name.data(), name.size()));
      return found == range->entries.end() ? kNoInode : found->second;
    }
    if (const std::optional<InodeId> id = large_.Find({directory, name}, query.floor)) return *id;
    RETURN_IF_ERROR(FetchEntry({directory, name}, query));
  }
}

absl::StatusOr<NameRange> CommittedTree::List(InodeId directory, std::string_view from,
                                              Query query) {
  const absl::MutexLock lock(&mutex_);
  while (true) {
    if (const NameRange* range = FindRange({directory, from}, query.floor)) {
      PrefetchIfReached(directory);
      return NameRange{{range->entries.lower_bound(std::string(from)), range->entries.end()},
                       range->next};
    }
    RETURN_IF_ERROR(AwaitRange(directory, std::string(from), *query.deadline));
  }
}

void CommittedTree::Remember(Inode inode, uint64_t commit) {
  const InodeId id = inode.id;
  const size_t cost = kInodeCost + inode.link_target.size() + inode.xattrs.size();
  inodes_.Put(id, {std::move(inode), commit}, cost);
}

void CommittedTree::Remember(const ChangeSet& changes, uint64_t commit) {
  for (const auto& [id, delta] : changes.inodes()) {
    if (delta.deleted) {
      inodes_.Erase(id);
      continue;
    }
    Remember(delta.inode, commit);
    if (delta.created && delta.inode.is_directory())
      directories_.Insert(id, "", {.commit = commit});
  }
  for (const auto& [key, delta] : changes.entries()) {
    directories_.Set(key.first, key.second, delta.after);
    large_.Set(key, delta.after);
  }
}

absl::StatusOr<uint64_t> CommittedTree::LastSnapshotChange(const Deadline& deadline) {
  pb::GetAttributesRequest request;
  request.set_inode(Raw(kSnapshotDirectoryInode));
  ASSIGN_OR_RETURN(const auto snapshot_directory, server_.CallWithRetry(request, deadline));
  return snapshot_directory.attributes().generation();
}

void CommittedTree::Apply(const std::shared_ptr<const Batch>& batch,
                          const pb::CommitResponse& response) {
  if (response.merged()) return Forget();
  const absl::MutexLock lock(&mutex_);
  Remember(batch->changes, response.commit());
  for (const uint64_t id : response.altered()) inodes_.Erase(InodeId{id});
  for (const auto& [id, bytes] : response.data_bytes()) {
    if (Known* known = inodes_.Find(InodeId{id})) known->inode.data_bytes = bytes;
  }
  for (ConcurrentChanges& call : calls_) {
    call.applied.emplace_back(batch, response.commit());
    call.forgotten = call.forgotten || !response.altered().empty();
  }
}

void CommittedTree::Forget() {
  const absl::MutexLock lock(&mutex_);
  ++times_forgotten_;
  inodes_.Clear();
  directories_.Clear();
  large_.Clear();
  for (ConcurrentChanges& call : calls_) call.forgotten = true;
}

}  // namespace evenfs::client
