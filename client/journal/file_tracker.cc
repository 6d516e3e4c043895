#include "client/journal/file_tracker.h"

#include <fmt/format.h>

namespace evenfs::client {

void FileTracker::NoteNames(const pb::JournalRecord& record) {
  for (const pb::InodeChange& change : record.inodes()) {
    if (!S_ISDIR(change.attributes().mode())) files_.insert(InodeId{change.attributes().inode()});
  }
  for (const pb::EntryChange& entry : record.entries()) {
    const EntryKey key(InodeId{entry.directory()}, entry.name());
    if (entry.old_inode() != 0)
      names_.try_emplace(*files_.emplace(InodeId{entry.old_inode()}).first, key);
    if (entry.new_inode() != 0) names_[*files_.emplace(InodeId{entry.new_inode()}).first] = key;
  }
}

void FileTracker::See(const pb::JournalRecord& record) {
  NoteNames(record);
  last_written_ = kNoInode;
  for (const pb::InodeChange& change : record.inodes()) {
    const InodeId id{change.attributes().inode()};
    const uint64_t after = change.attributes().generation();
    const uint64_t before = change.has_content() ? change.content().base_generation() : after;
    const auto [known, is_new] = generations_.try_emplace(id, before);
    if (std::exchange(known->second, after) != before) damaged_.insert(id);
    if (S_ISREG(change.attributes().mode()) && (change.has_content() || change.created()))
      last_written_ = id;
  }
}

// Unless the damaged record is a write to a known file, the damage could hide anything, including
// the end of the file that was being written just before it.
void FileTracker::SeeDamage(const pb::JournalRecord* unchecked) {
  const bool is_write = unchecked != nullptr && unchecked->inodes(0).has_content();
  const InodeId written{is_write ? unchecked->inodes(0).attributes().inode() : 0};
  if (unchecked != nullptr) {
    NoteNames(*unchecked);
    for (const pb::InodeChange& change : unchecked->inodes()) {
      if (change.created() || !S_ISDIR(change.attributes().mode()))
        damaged_.insert(InodeId{change.attributes().inode()});
    }
  }
  if (is_write && generations_.contains(written)) return;
  incomplete_ = true;
  if (last_written_ != kNoInode) damaged_.insert(last_written_);
}

void FileTracker::Compare(const ChangeSet& changes) {
  for (const auto& [key, delta] : changes.entries()) {
    if (delta.after != kNoInode) names_[delta.after] = key;
  }
  for (const auto& [id, delta] : changes.inodes()) {
    const auto seen = generations_.find(id);
    const bool missed = seen == generations_.end() || seen->second != delta.inode.generation;
    if (missed && (delta.created || !delta.inode.is_directory())) damaged_.insert(id);
  }
}

FilePaths FileTracker::NameFiles(const std::set<InodeId>& further,
                                 const PathFinder& find_paths) const {
  constexpr size_t kMaxPathBytes = 16'384;
  std::set<InodeId> files = files_;
  files.insert(further.begin(), further.end());
  // For each file, the nearest inode on its path whose own name the records do not give, and the
  // rest of the path below that inode.
  std::map<InodeId, std::pair<InodeId, std::string>> climbs;
  std::map<InodeId, std::string> bases;
  for (const InodeId file : files) {
    auto& [base, rest] = climbs[file] = {file, ""};
    for (auto name = names_.find(base); name != names_.end() && rest.size() < kMaxPathBytes;
         name = names_.find(base)) {
      rest.insert(0, "/" + name->second.second);
      base = name->second.first;
    }
    bases.try_emplace(base);
  }
  std::vector<InodeId> asked;
  asked.reserve(bases.size());
  for (const auto& [base, path] : bases) asked.push_back(base);
  const std::vector<std::string> found = find_paths(asked);
  for (size_t i = 0; i < asked.size(); ++i) {
    const bool known = i < found.size() && !found[i].empty();
    bases[asked[i]] = known ? found[i] : fmt::format("(inode {})", Raw(asked[i]));
  }
  FilePaths paths;
  for (const auto& [file, climb] : climbs) {
    const std::string& base = bases.at(climb.first);
    paths[file] = (base == "/" && !climb.second.empty() ? "" : base) + climb.second;
  }
  return paths;
}

}  // namespace evenfs::client
