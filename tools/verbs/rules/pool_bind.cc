#include "common/text/text.h"
#include "tools/flags/subject.h"
#include "tools/verbs/rules/pooling.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct BindFlags {
  std::string path;
  std::string pool;
  AdminFlags admin;
};

}  // namespace

void AddPoolBind(const Command& parent) {
  const Command command = parent.Verb(
      "bind", "Keep all that is written below a directory in one pool",
      fmt::format("It then deduplicates within that pool, and can be read while the others are "
                  "off.\n{}\nExample:\n  evenfs pool bind /mnt/backup/alice fast",
                  kSubjectHelp));
  auto flags = std::make_shared<BindFlags>();
  command.Required("PATH", "", flags->path, "A directory");
  command.Required("POOL", "", flags->pool, "As 'evenfs pool list' shows it");
  flags->admin.AddWithoutPath(command);
  command.OnRun(
      [flags] { return BindDirectory(flags->admin, flags->path, Printable(flags->pool)); });
}

}  // namespace evenfs::tools
