#pragma once

#include <span>
#include <string>
#include <vector>

namespace evenfs::tools {

// A command as its help describes it, with those below it.
struct Outline {
  struct Argument {
    std::vector<std::string> names;  // With their dashes. A positional one has none.
    std::string type;
    std::string help;
    bool takes_value = false;
    bool is_required = false;

    bool is_flag() const { return names.front().starts_with('-'); }
  };

  // The deepest command that the words begin with. They lose those that name it.
  const Outline& Follow(std::span<const std::string>& words) const;
  // Its commands, or else its flags.
  std::vector<std::string> Choices() const;

  std::string name;
  std::string path;  // "evenfs node list".
  std::string summary;
  std::string details;
  std::vector<Argument> arguments;
  std::vector<Outline> commands;
};

// "; did you mean 'status'?", or nothing if no choice is close.
std::string Suggestion(const std::string& typed, std::span<const std::string> choices);

}  // namespace evenfs::tools
