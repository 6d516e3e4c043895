#include "tools/cli/outline.h"

#include <algorithm>
#include <numeric>

#include "common/text/text.h"

namespace evenfs::tools {
namespace {

size_t EditDistance(const std::string& a, const std::string& b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t replaced = diagonal + (letter == b[i - 1] ? 0 : 1);
      diagonal = row[i];
      row[i] = std::min({replaced, row[i] + 1, row[i - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

const Outline& Outline::Follow(std::span<const std::string>& words) const {
  const Outline* at = this;
  for (; !words.empty(); words = words.subspan(1)) {
    const auto next = std::ranges::find(at->commands, words.front(), &Outline::name);
    if (next == at->commands.end()) break;
    at = &*next;
  }
  return *at;
}

std::vector<std::string> Outline::Choices() const {
  std::vector<std::string> choices;
  choices.reserve(commands.size());
  for (const Outline& command : commands) choices.push_back(command.name);
  for (const Argument& argument : arguments) {
    if (commands.empty() && argument.is_flag()) choices.push_back(argument.names.back());
  }
  return choices;
}

std::string Suggestion(const std::string& typed, std::span<const std::string> choices) {
  constexpr size_t kMaxWordLength = 64;
  const std::string word = Normalize(typed.substr(0, std::min(typed.find('='), kMaxWordLength)));
  const auto distance = [&](const std::string& choice) { return EditDistance(word, choice); };
  const auto best = std::ranges::min_element(choices, {}, distance);
  if (best == choices.end() || distance(*best) > std::min<size_t>(2, word.size() / 2)) return "";
  return "; did you mean '" + *best + "'?";
}

}  // namespace evenfs::tools
