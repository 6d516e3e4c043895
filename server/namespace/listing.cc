#include "server/namespace/listing.h"

#include <sys/stat.h>

#include "common/base/limits.h"
#include "common/base/units.h"
#include "common/chunk/page.h"
#include "server/chunks/recipes.h"
#include "server/namespace/by_date.h"
#include "server/namespace/confinement.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr int kEntriesInAnswer = 1024;
constexpr size_t kXattrBytesInAnswer = 2 * kMiB;
// Bounds the search for the next directory, which may come after any number of files.
constexpr int kMaxPassedOver = 256;

// Lists directories for one response, and predicts which one a depth-first walk will need next.
class Lister {
 public:
  Lister(const Reader& reader, Confinement& confinement, InodeId first, pb::Recipes& recipes,
         pb::RecipeDetail detail)
      : reader_(reader),
        confinement_(confinement),
        gatherer_(reader, detail, recipes),
        with_recipes_(detail != pb::RECIPE_DETAIL_NONE),
        walked_(first) {}

  bool HasRoom(uint32_t entries) const {
    return listed_ < std::min<uint32_t>(entries, kEntriesInAnswer) && !gatherer_.full() &&
           xattr_bytes_ < kXattrBytesInAnswer;
  }

  absl::Status List(InodeId directory, std::string_view from, pb::Listing& listing) {
    listing.set_directory(Raw(directory));
    const auto waiting = std::ssize(upcoming_);
    RETURN_IF_ERROR(
        Scan(directory, from, [&](std::string name, pb::InodeRecord inode) -> absl::StatusOr<bool> {
          if (listing.entries_size() == kEntriesInAnswer || xattr_bytes_ >= kXattrBytesInAnswer) {
            listing.set_next(std::move(name));
            return false;
          }
          RETURN_IF_ERROR(Take(inode));
          pb::Listing::Entry& entry = *listing.add_entries();
          entry.set_name(std::move(name));
          *entry.mutable_attributes() = std::move(*inode.mutable_attributes());
          return true;
        }));
    std::reverse(upcoming_.begin() + waiting, upcoming_.end());
    return absl::OkStatus();
  }

  // Looks up a single entry. A scan would have to skip the tombstones of recently deleted entries.
  absl::Status ListOne(InodeId directory, const std::string& name, pb::Listing& listing) {
    listing.set_directory(Raw(directory));
    listing.set_next(name + '\0');
    ASSIGN_OR_RETURN(const auto stored,
                     reader_.Find<pb::EntryRecord>(keys::Entry(directory, name)));
    if (!stored) return absl::OkStatus();
    ASSIGN_OR_RETURN(const auto inode,
                     reader_.Require<pb::InodeRecord>(keys::Inode(InodeId{stored->inode()})));
    pb::Listing::Entry& entry = *listing.add_entries();
    entry.set_name(name);
    *entry.mutable_attributes() = inode.attributes();
    return Take(inode);
  }

  // Returns the next directory in depth-first order, or kNoInode if there is none nearby.
  absl::StatusOr<InodeId> NextDirectory() {
    while (upcoming_.empty() && passed_over_++ < kMaxPassedOver) {
      ASSIGN_OR_RETURN(const auto place, FirstEntryOf(reader_, walked_));
      ASSIGN_OR_RETURN(const bool inside, place ? confinement_.Contains(place->first) : false);
      if (!inside) break;
      RETURN_IF_ERROR(Scan(place->first, place->second + '\0',
                           [&](const std::string&, const pb::InodeRecord& inode) {
                             if (S_ISDIR(inode.attributes().mode()))
                               upcoming_.push_back(InodeId{inode.attributes().inode()});
                             return upcoming_.empty() && passed_over_++ < kMaxPassedOver;
                           }));
      walked_ = upcoming_.empty() ? place->first : upcoming_.back();
    }
    if (upcoming_.empty()) return kNoInode;
    const InodeId next = upcoming_.back();
    upcoming_.pop_back();
    return next;
  }

 private:
  using VisitEntry = std::function<absl::StatusOr<bool>(std::string, pb::InodeRecord)>;

  // The inodes of a directory mostly lie together, so reading several at once is much faster.
  absl::Status Scan(InodeId directory, std::string_view from, const VisitEntry& visit) const {
    constexpr size_t kInodesAtOnce = 32;
    const std::string prefix = keys::Entry(directory);
    std::vector<std::string> names;
    std::vector<std::string> inode_keys;
    bool more = true;
    const auto visit_gathered = [&] {
      ASSIGN_OR_RETURN(const auto values, reader_.GetMany(inode_keys));
      for (size_t i = 0; more && i < names.size(); ++i) {
        const std::optional<std::string>& value = values[i];
        ASSIGN_OR_RETURN(auto inode, value ? ParseRecord<pb::InodeRecord>(inode_keys[i], *value)
                                           : reader_.Require<pb::InodeRecord>(inode_keys[i]));
        ASSIGN_OR_RETURN(more, visit(std::move(names[i]), std::move(inode)));
      }
      names.clear();
      inode_keys.clear();
      return absl::OkStatus();
    };
    const auto gather = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
      ASSIGN_OR_RETURN(const auto entry, ParseRecord<pb::EntryRecord>(key, value));
      names.emplace_back(key.substr(prefix.size()));
      inode_keys.push_back(keys::Inode(InodeId{entry.inode()}));
      if (names.size() == kInodesAtOnce) RETURN_IF_ERROR(visit_gathered());
      return more;
    };
    RETURN_IF_ERROR(reader_.Scan(prefix, keys::Entry(directory, from), gather));
    return visit_gathered();
  }

  absl::Status Take(const pb::InodeRecord& inode) {
    const pb::Attributes& attributes = inode.attributes();
    ++listed_;
    xattr_bytes_ += attributes.xattrs().size();
    if (S_ISDIR(attributes.mode())) upcoming_.push_back(InodeId{attributes.inode()});
    if (!with_recipes_ || attributes.size() == 0 || attributes.size() > kPageBytes ||
        gatherer_.full())
      return absl::OkStatus();
    return gatherer_.AddFile(inode, 0, 1);
  }

  const Reader& reader_;
  Confinement& confinement_;
  RecipeGatherer gatherer_;
  const bool with_recipes_;
  std::vector<InodeId> upcoming_;  // A stack of the directories still to list.
  // Once `upcoming_` is empty, everything below this directory has been listed.
  InodeId walked_;
  uint32_t listed_ = 0;
  size_t xattr_bytes_ = 0;
  int passed_over_ = 0;
};

absl::Status ListNames(const Reader& reader, InodeId directory, const std::string& from,
                       pb::Listing& listing) {
  listing.set_directory(Raw(directory));
  const std::string prefix = keys::Entry(directory);
  const auto add = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    std::string name(key.substr(prefix.size()));
    if (listing.entries_size() == kEntriesInAnswer) {
      listing.set_next(std::move(name));
      return false;
    }
    ASSIGN_OR_RETURN(const auto stored, ParseRecord<pb::EntryRecord>(key, value));
    pb::Listing::Entry& entry = *listing.add_entries();
    entry.set_name(std::move(name));
    entry.mutable_attributes()->set_inode(stored.inode());
    return true;
  };
  return reader.Scan(prefix, keys::Entry(directory, from), add);
}

// Returns the inode's path relative to `root`, or an empty string if there is none.
absl::StatusOr<std::string> PathFrom(const Reader& reader, InodeId root, InodeId inode) {
  constexpr size_t kMaxPathBytes = 16 * kKiB;
  std::string path;
  for (InodeId at = inode; at != root;) {
    ASSIGN_OR_RETURN(const auto place, FirstEntryOf(reader, at));
    if (!place || path.size() > kMaxPathBytes) return "";
    path.insert(0, "/" + place->second);
    at = place->first;
  }
  return path.empty() ? "/" : path;
}

// With `extras`, the response also has recipes, and listings of the directories that come next.
absl::Status AnswerListing(const Reader& reader, Scope scope,
                           const pb::ListDirectoryRequest& request, bool extras,
                           pb::ListDirectoryResponse& response) {
  ASSIGN_OR_RETURN(const auto counters, reader.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  response.set_commit(counters.last_commit());
  const InodeId directory{request.directory()};
  if (directory == kSnapshotDirectoryInode)
    return ListSnapshotDirectory(reader, scope, request, *response.mutable_listing());
  if (IsByDate(directory))
    return ListByDate(reader, scope, directory, request.from(), *response.mutable_listing());
  Confinement confinement(reader, scope);
  RETURN_IF_ERROR(confinement.Check(directory));
  RETURN_IF_ERROR(CheckNotDeleted(reader, directory));
  if (request.names_only())
    return ListNames(reader, directory, request.from(), *response.mutable_listing());
  Lister lister(reader, confinement, directory, *response.mutable_recipes(),
                extras ? request.detail() : pb::RECIPE_DETAIL_NONE);
  if (request.one_name())
    return lister.ListOne(directory, request.from(), *response.mutable_listing());
  RETURN_IF_ERROR(lister.List(directory, request.from(), *response.mutable_listing()));
  if (!extras || !request.from().empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(InodeId next, lister.NextDirectory());
  while (next != kNoInode && lister.HasRoom(request.entries_ahead())) {
    RETURN_IF_ERROR(lister.List(next, "", *response.add_later()));
    ASSIGN_OR_RETURN(next, lister.NextDirectory());
  }
  response.set_following(Raw(next));
  return absl::OkStatus();
}

}  // namespace

absl::Status GetAttributes(const Reader& reader, Scope scope,
                           const pb::GetAttributesRequest& request,
                           pb::GetAttributesResponse& response) {
  const InodeId id{request.inode()};
  RETURN_IF_ERROR(Confinement(reader, scope).Check(id));
  ASSIGN_OR_RETURN(const auto inode, reader.Find<pb::InodeRecord>(keys::Inode(id)));
  ASSIGN_OR_RETURN(const auto counters, reader.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  response.set_commit(counters.last_commit());
  if (id == kSnapshotDirectoryInode) {
    ASSIGN_OR_RETURN(*response.mutable_attributes(), DescribeSnapshotDirectory(reader, scope));
  }
  if (IsByDate(id)) {
    ASSIGN_OR_RETURN(const auto found, DescribeByDate(reader, scope, id));
    if (found) *response.mutable_attributes() = *found;
  }
  if (inode) *response.mutable_attributes() = inode->attributes();
  if (inode && id == RootOf(scope)) response.mutable_attributes()->set_parent(Raw(id));
  return absl::OkStatus();
}

absl::Status FindPaths(const Reader& reader, Scope scope, const pb::FindPathsRequest& request,
                       pb::FindPathsResponse& response) {
  if (request.inodes_size() > kMaxInodesInCall)
    return Error(Code::kInvalidArgument, "a call may ask for {} paths at most", kMaxInodesInCall);
  for (const uint64_t inode : request.inodes()) {
    ASSIGN_OR_RETURN(*response.add_paths(), PathFrom(reader, RootOf(scope), InodeId{inode}));
  }
  return absl::OkStatus();
}

absl::Status ListDirectory(const Reader& reader, Scope scope,
                           const pb::ListDirectoryRequest& request,
                           pb::ListDirectoryResponse& response) {
  absl::Status status = AnswerListing(reader, scope, request, /*extras=*/true, response);
  if (!absl::IsDataLoss(status)) return status;
  // Damage in the extras must not hide an intact directory, so try again without them.
  LogIfError(status, "listing a directory");
  response.Clear();
  return AnswerListing(reader, scope, request, /*extras=*/false, response);
}

}  // namespace evenfs::server
