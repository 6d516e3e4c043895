#pragma once

#include <map>
#include <memory>

#include "server/store/schema/reader.h"

namespace evenfs::server {

// New values by key. An absent value stands for a deletion.
using Changes = std::map<std::string, std::optional<std::string>, std::less<>>;

// A state of the store with in-memory changes laid over it. An Overlay is cheap to copy.
class Overlay final : public Reader {
 public:
  Overlay(std::shared_ptr<const Reader> base, std::shared_ptr<const Changes> changes)
      : base_(std::move(base)), changes_(std::move(changes)) {}

  const std::shared_ptr<const Changes>& changes() const { return changes_; }

  absl::StatusOr<std::optional<std::string>> Get(std::string_view key) const override;
  absl::Status Scan(std::string_view prefix, std::string_view from,
                    const Visitor& visit) const override;

 private:
  std::shared_ptr<const Reader> base_;
  std::shared_ptr<const Changes> changes_;
};

}  // namespace evenfs::server
