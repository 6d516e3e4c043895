#include "common/version/program.h"

#include "common/text/text.h"

namespace evenfs {

const pb::Program& ThisProgram() {
  static const pb::Program* const program = [] {
    auto* const made = new pb::Program;
    made->set_version(EVENFS_VERSION);
    *made->mutable_features() = Features::Known().ToList();
    return made;
  }();
  return *program;
}

std::string VersionOf(const pb::Program& program) {
  return program.version().empty() ? std::string(kFirstVersion) : Printable(program.version());
}

}  // namespace evenfs
