#include "client/tree/committed_tree.h"

#include "common/base/units.h"

namespace evenfs::fuse {
namespace {

constexpr size_t kInodeCacheBytes = 40 * kMiB;
constexpr size_t kInodeCost = sizeof(Inode) + 64;
constexpr size_t kCachedEntries = 160'000;
// A directory up to this size is fetched from its start, so that look-ups in any order soon have
// all of it. In a larger one they fetch from the name that they want.
constexpr uint64_t kSmallDirectory = 16'384;
// How far ahead of a walk to list. It grows while the server's guesses come true.
constexpr uint32_t kFewestAhead = 64;
constexpr uint32_t kMostAhead = 1024;
constexpr uint32_t kAheadGrowth = 4;

}  // namespace

CommittedTree::CommittedTree(ServerLink& server, RecipeCache& recipes, SiblingGroups& siblings)
    : server_(server),
      recipes_(recipes),
      siblings_(siblings),
      inodes_(kInodeCacheBytes),
      directories_(kCachedEntries) {}

template <typename Response, typename Remember>
absl::Status CommittedTree::Fetch(const google::protobuf::Message& request,
                                  const Deadline& deadline, const Remember& remember) {
  const auto call = calls_.emplace(calls_.end());
  mutex_.Unlock();
  const absl::StatusOr<Response> response = server_.CallPatiently<Response>(request, deadline);
  absl::Status status = response.status();
  if constexpr (requires { response->recipes(); }) {
    if (status.ok()) status = recipes_.Add(response->recipes()).status();
  }
  mutex_.Lock();
  const Meanwhile meanwhile = std::move(*call);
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
  request.set_directory(Raw(directory));
  request.set_from(from);
  if (from.empty()) {
    entries_ahead_ = directory == following_
                         ? std::clamp(entries_ahead_ * kAheadGrowth, kFewestAhead, kMostAhead)
                         : entries_ahead_ / kAheadGrowth;
    request.set_entries_ahead(entries_ahead_);
  }
  const auto remember = [&](const pb::ListDirectoryResponse& response)
                            ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
                              std::vector<Inode> listed;
                              Remember(response.listing(), from, response.commit(), listed);
                              for (const pb::Listing& later : response.later())
                                Remember(later, "", response.commit(), listed);
                              if (!response.later().empty()) siblings_.NoteListedAhead(listed);
                              if (from.empty()) following_ = InodeId{response.following()};
                            };
  return Fetch<pb::ListDirectoryResponse>(request, deadline, remember);
}

absl::StatusOr<std::optional<Inode>> CommittedTree::Get(InodeId id,
                                                        std::optional<EntryKeyView> named,
                                                        Query query) {
  const absl::MutexLock lock(&mutex_);
  bool gone = false;
  const auto remember = [&](const pb::GetAttributesResponse& response)
                            ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
                              gone = !response.has_attributes();
                              if (!gone)
                                Remember(Inode::From(response.attributes()), response.commit());
                            };
  while (true) {
    const Known* known = inodes_.Find(id);
    if (known != nullptr && known->commit >= query.floor) return known->inode;
    if (gone) return std::nullopt;
    if (const auto entry = std::exchange(named, std::nullopt)) {
      RETURN_IF_ERROR(FetchRange(entry->first, std::string(entry->second), *query.deadline));
      continue;
    }
    pb::GetAttributesRequest request;
    request.set_inode(Raw(id));
    RETURN_IF_ERROR(Fetch<pb::GetAttributesResponse>(request, *query.deadline, remember));
  }
}

absl::StatusOr<const NameRange*> CommittedTree::RangeOf(InodeId directory, std::string_view name,
                                                        Query query) {
  while (true) {
    if (const NameRange* range = directories_.Find(directory, name)) {
      if (range->commit >= query.floor) return range;
      directories_.Drop(directory);
    }
    const Known* known = inodes_.Find(directory);
    const bool small = known != nullptr && known->inode.entries <= kSmallDirectory;
    const std::string from = small ? directories_.GapStart(directory, name) : std::string(name);
    RETURN_IF_ERROR(FetchRange(directory, from, *query.deadline));
  }
}

absl::StatusOr<InodeId> CommittedTree::Lookup(InodeId directory, std::string_view name,
                                              Query query) {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(const NameRange* range, RangeOf(directory, name, query));
  const auto found = range->entries.find(absl::string_view(name.data(), name.size()));
  return found == range->entries.end() ? kNoInode : found->second;
}

absl::StatusOr<NameRange> CommittedTree::List(InodeId directory, std::string_view from,
                                              Query query) {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(const NameRange* range, RangeOf(directory, from, query));
  return NameRange{{range->entries.lower_bound(std::string(from)), range->entries.end()},
                   range->next};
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
  }
}

absl::StatusOr<uint64_t> CommittedTree::LastChangeOfShelf(const Deadline& deadline) {
  pb::GetAttributesRequest request;
  request.set_inode(Raw(kShelfInode));
  ASSIGN_OR_RETURN(const auto shelf,
                   server_.CallPatiently<pb::GetAttributesResponse>(request, deadline));
  return shelf.attributes().generation();
}

void CommittedTree::Apply(const std::shared_ptr<const Batch>& batch,
                          const pb::CommitResponse& response) {
  const absl::MutexLock lock(&mutex_);
  Remember(batch->changes, response.commit());
  for (const auto& [id, bytes] : response.data_bytes()) {
    if (Known* known = inodes_.Find(InodeId{id})) known->inode.data_bytes = bytes;
  }
  for (Meanwhile& call : calls_) call.applied.emplace_back(batch, response.commit());
}

void CommittedTree::Forget() {
  const absl::MutexLock lock(&mutex_);
  ++times_forgotten_;
  inodes_.Clear();
  directories_.Clear();
  for (Meanwhile& call : calls_) call.forgotten = true;
}

}  // namespace evenfs::fuse
