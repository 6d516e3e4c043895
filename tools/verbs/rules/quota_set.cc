#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/flags/subject.h"
#include "tools/verbs/rules/limiting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct QuotaSetFlags {
  std::string path;
  std::optional<std::string> bytes;
  std::optional<std::string> files;
  AdminFlags admin;
};

absl::StatusOr<uint64_t> ParseLimit(std::string_view flag, const std::string& text,
                                    const auto& parse) {
  if (Normalize(text) == "none") return UINT64_MAX;
  const auto limit = parse(Normalize(text));
  RETURN_IF_ERROR(Annotate(limit.status(), flag));
  return *limit;
}

absl::StatusOr<ExitCode> RunQuotaSet(QuotaSetFlags& flags) {
  if (!flags.bytes && !flags.files)
    return absl::InvalidArgumentError("give --bytes SIZE, --files N, or both");
  pb::SetQuotaRequest request;
  if (flags.bytes) {
    ASSIGN_OR_RETURN(const uint64_t bytes, ParseLimit("--bytes", *flags.bytes, ParseSize));
    request.set_max_bytes(bytes);
  }
  if (flags.files) {
    ASSIGN_OR_RETURN(const uint64_t files, ParseLimit("--files", *flags.files, ParseCount));
    request.set_max_files(files);
  }
  return SetQuota(flags.admin, flags.path, request);
}

}  // namespace

void AddQuotaSet(const Command& parent) {
  const Command command = parent.Verb(
      "set", "Limit the size of a directory, or how many files it holds",
      fmt::format("Sizes are those of the files, before deduplication. 'none' takes a limit "
                  "away.\n{}\nExample:\n  evenfs quota set /mnt/backup/alice --bytes 500G",
                  kSubjectHelp));
  auto flags = std::make_shared<QuotaSetFlags>();
  command.Required("PATH", "", flags->path, "A directory");
  command.Optional("--bytes", "SIZE", flags->bytes, "The limit on the total size of its files");
  command.Optional("--files", "N", flags->files, "The most files, directories and links");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunQuotaSet(*flags); });
}

}  // namespace evenfs::tools
