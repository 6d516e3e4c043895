#include "backup/save/save_output.h"

#include <unistd.h>

#include "backup/save/destination.h"
#include "backup/save/stamp.h"
#include "backup/save/tree_writer.h"
#include "common/process/piped_program.h"

namespace evenfs::backup {
namespace {

// Returns the size of the output.
absl::StatusOr<uint64_t> CopyOutput(const OutputPlan& plan, TreeWriter& writer,
                                    const TreeWriter::Partial& partial, Observer& observer) {
  ASSIGN_OR_RETURN(const auto program, PipedProgram::Start(plan.program));
  const Deadline unlimited(absl::InfiniteDuration(), observer.cancelled);
  Buffer buffer(kMiB);
  uint64_t size = 0;
  for (size_t count = buffer.size(); count == buffer.size(); size += count) {
    ASSIGN_OR_RETURN(count, program->Read({buffer.data(), buffer.size()}, unlimited));
    RETURN_IF_ERROR(writer.Write(partial, size, buffer.view().substr(0, count)));
    observer.done += count;
  }
  RETURN_IF_ERROR(program->Wait(unlimited));
  return size;
}

}  // namespace

absl::StatusOr<Saved> SaveOutput(client::Client& client, const OutputPlan& plan,
                                 Observer& observer) {
  ASSIGN_OR_RETURN(Destination destination, Destination::Claim(client, plan.destination, observer));
  ASSIGN_OR_RETURN(const auto earlier, destination.tree().Lookup(destination.id(), plan.name));
  if (earlier && earlier->is_directory()) {
    return Error(Code::kFailedPrecondition, "{} is a directory; choose another name",
                 JoinPath(plan.destination.shown, plan.name));
  }
  RETURN_IF_ERROR(destination.Begin({plan.name}));
  TreeWriter writer(destination.tree());
  ASSIGN_OR_RETURN(const TreeWriter::Partial partial, writer.Begin(destination.id()));
  const absl::StatusOr<uint64_t> size = CopyOutput(plan, writer, partial, observer);
  if (absl::IsCancelled(size.status())) return size.status();
  if (!size.ok()) {
    absl::Status undone = writer.Remove({partial.directory, partial.name}).status();
    if (undone.ok()) undone = destination.Commit().status();
    if (undone.ok()) undone = destination.Finish({plan.name});
    LogIfError(undone, "the next backup removes what was written");
    return Annotate(size.status(), "nothing was kept");
  }
  RETURN_IF_ERROR(writer.Finish(partial, plan.name, *size, [](Inode& file) {
    file.mode = S_IFREG | S_IRUSR | S_IWUSR;
    file.uid = geteuid();
    file.gid = getegid();
    file.source_stamp = kUnmatchedStamp;
  }));
  RETURN_IF_ERROR(destination.Commit().status());
  ASSIGN_OR_RETURN(const auto stored, destination.tree().Lookup(destination.id(), plan.name));
  if (!stored || stored->id != partial.file) return ErrnoError(ESTALE);
  RETURN_IF_ERROR(destination.Finish({plan.name}));
  Saved saved{{.read_bytes = *size}};
  ++(earlier ? saved.counts.changed_files : saved.counts.new_files);
  ASSIGN_OR_RETURN(saved.snapshot, destination.Seal(plan.snapshot));
  return saved;
}

}  // namespace evenfs::backup
