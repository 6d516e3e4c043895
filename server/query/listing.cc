#include "server/query/listing.h"

#include "common/chunk/page.h"
#include "server/query/recipes.h"
#include "server/store/keys.h"

namespace evenfs::server {
namespace {

constexpr int kEntriesInAnswer = 1024;
constexpr size_t kXattrBytesInAnswer = 2 * kMiB;

}  // namespace

absl::Status GetAttributes(const Reader& reader, const pb::GetAttributesRequest& request,
                           pb::GetAttributesResponse& response) {
  ASSIGN_OR_RETURN(const auto inode,
                   reader.Find<pb::InodeRecord>(keys::Inode(InodeId{request.inode()})));
  ASSIGN_OR_RETURN(const auto ledger, reader.Require<pb::Ledger>(keys::kLedger));
  response.set_commit(ledger.last_commit());
  if (inode) *response.mutable_attributes() = inode->attributes();
  return absl::OkStatus();
}

absl::Status ListDirectory(const Reader& reader, const pb::ListDirectoryRequest& request,
                           pb::ListDirectoryResponse& response) {
  ASSIGN_OR_RETURN(const auto ledger, reader.Require<pb::Ledger>(keys::kLedger));
  response.set_commit(ledger.last_commit());
  const InodeId directory{request.directory()};
  const std::string prefix = keys::Entry(directory);
  RecipeGatherer gatherer(reader, *response.mutable_recipes());
  size_t xattr_bytes = 0;
  const auto visit = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    std::string name(key.substr(prefix.size()));
    if (response.entries_size() == kEntriesInAnswer || xattr_bytes >= kXattrBytesInAnswer) {
      response.set_next(std::move(name));
      return false;
    }
    ASSIGN_OR_RETURN(const auto stored, ParseRecord<pb::EntryRecord>(key, value));
    ASSIGN_OR_RETURN(auto inode,
                     reader.Require<pb::InodeRecord>(keys::Inode(InodeId{stored.inode()})));
    xattr_bytes += inode.attributes().xattrs().size();
    const uint64_t size = inode.attributes().size();
    if (size > 0 && size <= kPageBytes && !gatherer.full()) {
      RETURN_IF_ERROR(gatherer.AddFile(inode, 0, 1));
    }
    pb::ListDirectoryResponse::Entry& entry = *response.add_entries();
    entry.set_name(std::move(name));
    *entry.mutable_attributes() = std::move(*inode.mutable_attributes());
    return true;
  };
  return reader.Scan(prefix, keys::Entry(directory, request.from()), visit);
}

}  // namespace evenfs::server
