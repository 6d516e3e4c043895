#pragma once

#include <vector>

#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::test {

// Changes a local tree at random, with every kind of file and of attribute. It needs root.
class ChangingTree {
 public:
  ChangingTree(Path root, Random& random) : root_(std::move(root)), random_(random) {}

  void Change(int steps);

 private:
  Path NewName();
  std::string Content();
  void Make();
  void ChangeContent(const Path& file);
  void ChangeAttributes(const Path& path);
  void Move(const Path& path);

  const Path root_;
  Random& random_;
  std::vector<Path> directories_;
};

}  // namespace evenfs::test
