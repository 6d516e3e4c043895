#pragma once

#include <span>
#include <string>
#include <vector>

namespace evenfs::tools {

// Describes a command and its subcommands, as the help shows them.
struct Outline {
  struct Argument {
    // A flag's names include their dashes; a positional argument's name has none.
    std::vector<std::string> names;
    std::string type;
    std::string help;
    bool takes_value = false;
    bool is_required = false;
    bool is_list = false;  // It takes several values.

    bool is_flag() const { return names.front().starts_with('-'); }
  };

  // Returns the deepest subcommand that the leading `words` select, and removes those words.
  const Outline& Follow(std::span<const std::string>& words) const;
  // Returns the names of the subcommands or, if there are none, of the flags.
  std::vector<std::string> Choices() const;

  std::string name;
  std::string path;  // The full command, like "evenfs node list".
  std::string summary;
  std::string details;
  std::vector<Argument> arguments;
  std::vector<Outline> commands;
};

// Returns a hint like "; did you mean 'status'?", or an empty string if no choice is close.
std::string Suggestion(const std::string& typed, std::span<const std::string> choices);

}  // namespace evenfs::tools
