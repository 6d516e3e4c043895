#include "server/mounts/records.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kLongestMountId = 64;

absl::Status AddOrphans(const Reader& reader, const std::string& mount,
                        pb::OpenSessionResponse& response) {
  const auto add = [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
    response.add_orphans(keys::LastNumber(key));
    return true;
  };
  return reader.Scan(keys::OrphansOf(mount), "", add);
}

// A mount whose state directory now belongs to another will not come back.
absl::Status Supersede(Transaction& transaction, Scope scope, const pb::OpenSessionRequest& request,
                       pb::OpenSessionResponse& response) {
  ASSIGN_OR_RETURN(auto mounts, ReadMounts(transaction));
  for (auto& [mount, record] : mounts) {
    if (mount == request.session().mount() || record.scope() != Raw(scope) ||
        record.place().host() != request.place().host() ||
        record.place().state_directory() != request.place().state_directory()) {
      continue;
    }
    if (!record.has_leases()) RETURN_IF_ERROR(AddOrphans(transaction, mount, response));
    if (!record.mounted()) continue;
    record.set_mounted(false);
    transaction.Put(keys::Mount(mount), record);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::map<std::string, pb::MountRecord>> ReadMounts(const Reader& reader) {
  std::map<std::string, pb::MountRecord> mounts;
  const std::string prefix = keys::Mount("");
  const auto add = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(mounts[std::string(key.substr(prefix.size()))],
                     ParseRecord<pb::MountRecord>(key, value));
    return true;
  };
  RETURN_IF_ERROR(reader.Scan(prefix, "", add));
  return mounts;
}

absl::Status UpdateMount(Metadata& metadata, const std::string& mount,
                         const std::function<void(pb::MountRecord&)>& update) {
  return metadata.CommitOrDefer([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const auto stored, transaction.Find<pb::MountRecord>(keys::Mount(mount)));
    pb::MountRecord record = stored.value_or(pb::MountRecord());
    update(record);
    transaction.Put(keys::Mount(mount), record);
    return absl::OkStatus();
  });
}

absl::StatusOr<uint64_t> OpenLapse(Metadata& metadata, const std::string& mount) {
  uint64_t number = 0;
  RETURN_IF_ERROR(UpdateMount(metadata, mount, [&](pb::MountRecord& record) {
    number = record.lapses() + 1;
    record.set_lapses(number);
    record.set_lapse_open(true);
  }));
  return number;
}

absl::Status CloseLapse(Metadata& metadata, const std::string& mount) {
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    return transaction.Scan(keys::TwinsOf(mount), "", [&](std::string_view key, std::string_view) {
      transaction.Delete(std::string(key));
      return true;
    });
  }));
  return UpdateMount(metadata, mount,
                     [](pb::MountRecord& record) { record.set_lapse_open(false); });
}

absl::Status OpenSession(Metadata& metadata, Scope scope, const pb::OpenSessionRequest& request,
                         pb::OpenSessionResponse& response) {
  const std::string& mount = request.session().mount();
  if (request.volume() != metadata.volume().id()) {
    return absl::FailedPreconditionError("the server at this address keeps another volume");
  }
  if (mount.empty() || mount.size() > kLongestMountId ||
      !std::ranges::all_of(mount, absl::ascii_isalnum)) {
    return absl::InvalidArgumentError("the mount's id is malformed");
  }
  return metadata.CommitOrDefer([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const auto stored, transaction.Find<pb::MountRecord>(keys::Mount(mount)));
    if (stored && stored->scope() != Raw(scope))
      return absl::PermissionDeniedError("that mount is of another directory than the token");
    pb::MountRecord record = stored.value_or(pb::MountRecord());
    record.set_scope(Raw(scope));
    record.set_session(request.session().id());
    record.set_mounted(true);
    *record.mutable_place() = request.place();
    transaction.Put(keys::Mount(mount), record);
    response.set_last_batch(record.last_batch());
    response.set_last_commit(record.last_commit());
    RETURN_IF_ERROR(Supersede(transaction, scope, request, response));
    return AddOrphans(transaction, mount, response);
  });
}

absl::StatusOr<pb::MountRecord> CheckSession(const Reader& reader, const pb::Session& session) {
  ASSIGN_OR_RETURN(const auto record, reader.Find<pb::MountRecord>(keys::Mount(session.mount())));
  if (record && record->session() == session.id()) return *record;
  return absl::FailedPreconditionError(
      "the server does not know this session: it keeps another volume, its metadata has been "
      "recovered, or a copy of the state directory has been mounted; unmount, and mount again");
}

}  // namespace evenfs::server
