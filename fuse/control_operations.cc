#include <unistd.h>

#include "fuse/control.h"
#include "fuse/operations.h"
#include "fuse/request.h"

namespace evenfs::fuse {
namespace {

constexpr size_t kMaxProblemLength = 4096;

// The kernel gives the caller's id as this process sees it, so the root of another user namespace
// does not pass for root.
absl::Status AddSecrets(const Request& request, pb::MountReport& report) {
  if (request.caller().uid != 0 && request.caller().uid != geteuid()) return ErrnoError(EPERM);
  const client::ServerLink& server = request.client().server();
  if (server.credentials() != nullptr) report.set_token(server.credentials()->token.ToString());
  if (const std::optional<Key>& key = server.volume_key())
    report.mutable_volume_key()->assign(key->bytes());
  if (const std::optional<KeyFile>& file = server.key_file())
    report.set_key_file(file->ShortSecret());
  report.set_bytes_per_second(request.context().options.bytes_per_second);
  return absl::OkStatus();
}

absl::Status OnControl(const Request& request, InodeId id, unsigned command, void* /*argument*/,
                       fuse_file_info* /*info*/, unsigned /*flags*/, const void* /*input*/,
                       size_t /*input_size*/, size_t /*output_size*/) {
  if (id != request.client().root() ||
      (command != kReportCommand && command != kAwaitBackupCommand &&
       command != kAcknowledgeCommand && command != kSecretsCommand)) {
    return ErrnoError(ENOTTY);
  }
  client::Backlog& backlog = request.client().backlog();
  const absl::Status set_aside = command == kAcknowledgeCommand
                                     ? backlog.set_aside().Report()
                                     : backlog.set_aside().CheckReported();
  if (command == kAwaitBackupCommand) request.client().RepackForConfined(request.deadline());
  const absl::Status problem = command == kAwaitBackupCommand
                                   ? request.client().AwaitMetadataBackup(request.deadline())
                                   : backlog.problem();
  pb::MountReport report;
  if (command == kSecretsCommand) RETURN_IF_ERROR(AddSecrets(request, report));
  report.set_volume(request.client().volume().id());
  report.set_set_aside(Message(set_aside).substr(0, kMaxProblemLength));
  report.set_directory(request.context().locked_directory);
  report.set_state_directory(request.client().state_directory());
  for (const std::string& option : request.context().options.fixed)
    report.add_fixed_options(option);
  report.set_read_only_token(request.client().has_read_only_token());
  report.set_uncommitted_bytes(backlog.bytes());
  report.set_problem(Message(problem).substr(0, kMaxProblemLength));
  const std::string encoded = report.SerializeAsString();
  fuse_reply_ioctl(request.get(), static_cast<int>(encoded.size()), encoded.data(), encoded.size());
  return absl::OkStatus();
}

}  // namespace

void AddControlOperations(fuse_lowlevel_ops& operations) { operations.ioctl = Serve<OnControl>; }

}  // namespace evenfs::fuse
