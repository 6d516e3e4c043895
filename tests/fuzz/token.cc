#include "common/crypto/token.h"

#include "common/text/text.h"
#include "tests/fuzz/target.h"

namespace evenfs::test {
namespace {

void ParseToken(std::string_view input) {
  if (const absl::StatusOr<Token> token = Token::Parse(input); token.ok())
    CHECK(token->ToString() == Normalize(input));
  if (input.size() < Token::kPinBytes + Key::kSize) return;
  const Token made{std::string(input.substr(0, Token::kPinBytes)),
                   *Key::From(input.substr(Token::kPinBytes, Key::kSize))};
  std::string text = made.ToString();
  const absl::StatusOr<Token> parsed = Token::Parse(text);
  CHECK(parsed.ok() && parsed->pin == made.pin && parsed->secret.Equals(made.secret.bytes()));
  // No slip in one character gives another token.
  text[input.size() % text.size()] = input.back();
  CHECK(Token::Parse(text).ok() == (Normalize(text) == made.ToString()));
}

std::vector<std::string> TokenSeeds() {
  const Token token{std::string(Token::kPinBytes, 'p'), *Key::From(std::string(Key::kSize, 's'))};
  return {token.ToString(), "\xef\xbb\xbf" + token.ToString() + "\r\n"};
}

}  // namespace

FuzzTarget TokenTarget() { return {"token", ParseToken, TokenSeeds}; }

}  // namespace evenfs::test
