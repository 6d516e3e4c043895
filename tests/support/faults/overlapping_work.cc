#include "tests/support/faults/overlapping_work.h"

#include <fcntl.h>
#include <unistd.h>

#include "absl/strings/str_split.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// A round of faults lasts for seconds, and this keeps the work in it to some megabytes.
constexpr absl::Duration kStepPause = absl::Milliseconds(20);

std::string FirstLineOf(const std::string& content) {
  return content.substr(0, content.find('\n'));
}

}  // namespace

// Files whose names start with "kept" are renamed and linked by all, and never replaced. Those that
// start with "scratch" are replaced and deleted by all.
class OverlappingWork::Worker {
 public:
  Worker(OverlappingWork& work, Path mount, uint64_t stream)
      : work_(work), mount_(std::move(mount)), stream_(stream), random_(stream) {}

  void Step() {
    const Path area = mount_ / random_.Pick(work_.areas_);
    const Path directory = area / random_.Pick<std::string>({"", "", "a", "b"});
    std::error_code failed;
    switch (random_.Below(12)) {
      case 0:
      case 1:
        return void(Create(directory / Unique("kept"), /*promised=*/true));
      case 2:
        return void(Create(directory / Contested("kept"), /*promised=*/true));
      case 3:
        if (const Path draft = directory / Unique("draft"); Create(draft, /*promised=*/false))
          rename(draft, directory / Contested("scratch"), failed);
        return;
      case 4:
        return Append(area / Contested("log"));
      case 5:
        return rename(Choose(directory, "kept"), area / Unique("kept"), failed);
      case 6:
        return Relink(Choose(directory, "kept"), area / Unique("kept"));
      case 7:
        return create_hard_link(Choose(directory, "scratch"), area / Unique("scratch"), failed);
      case 8:
        return void(remove(Choose(directory, "scratch"), failed));
      case 9:
        return ChangeDirectory(area);
      default:
        return Read(Choose(directory, random_.OneIn(2) ? "kept" : "scratch"));
    }
  }

 private:
  std::string Unique(const char* kind) { return fmt::format("{}-{}-{}", kind, stream_, ++count_); }
  std::string Contested(const char* kind) { return fmt::format("{}{}", kind, random_.Below(4)); }

  // One of the entries whose names start with `kind`, or an empty path.
  Path Choose(const Path& directory, const std::string& kind) {
    std::vector<Path> found;
    std::error_code failed;
    for (std::filesystem::directory_iterator entry(directory, failed);
         !failed && entry != end(entry); entry.increment(failed)) {
      if (entry->path().filename().string().starts_with(kind)) found.push_back(entry->path());
    }
    return found.empty() ? Path() : random_.Pick(found);
  }

  static bool WriteAll(const Path& path, int flags, const std::string& bytes) {
    const Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC | flags, 0600));
    return file.get() >= 0 &&
           std::cmp_equal(write(file.get(), bytes.data(), bytes.size()), bytes.size());
  }

  bool Create(const Path& path, bool promised) {
    const std::string label = Unique("content");
    const std::string content =
        label + "\n" + random_.Bytes(random_.Below(random_.OneIn(20) ? 1'500'000 : 20'000));
    {
      const absl::MutexLock lock(&work_.mutex_);
      work_.written_[label] = content;
    }
    if (!WriteAll(path, O_EXCL, content)) return false;
    const absl::MutexLock lock(&work_.mutex_);
    work_.closed_.insert(label);
    if (promised) work_.promised_.insert(label);
    return true;
  }

  void Append(const Path& log) {
    const std::string line = Unique("line");
    if (!WriteAll(log, O_APPEND, "\n" + line + "\n")) return;
    const absl::MutexLock lock(&work_.mutex_);
    work_.lines_.insert(line);
  }

  // As a backup with hard links does, and the pruning after it. Only a name that is never used
  // again is removed, so that no other file can be removed in its place.
  void Relink(const Path& from, const Path& to) {
    std::error_code failed;
    create_hard_link(from, to, failed);
    if (!failed && from.filename().string().starts_with("kept-")) remove(from, failed);
  }

  void ChangeDirectory(const Path& area) {
    const Path directory = area / (random_.OneIn(2) ? "a" : "b");
    std::error_code failed;
    if (random_.OneIn(6)) return rename(directory, area / Unique("moved"), failed);
    random_.OneIn(3) ? remove(directory, failed) : create_directory(directory, failed);
  }

  void Read(const Path& path) {
    absl::ReleasableMutexLock looking(&work_.mutex_);
    const std::set<std::string> closed_before = work_.closed_;
    looking.Release();
    const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    std::string content;
    if (file.get() < 0 || ReadOn(file, content) != 0 || content.empty()) return;
    const absl::MutexLock lock(&work_.mutex_);
    const auto written = work_.written_.find(FirstLineOf(content));
    if (written == work_.written_.end() || !written->second.starts_with(content)) {
      work_.wrong_reads_.push_back(path);
    } else if (content != written->second && closed_before.contains(written->first)) {
      ++work_.partial_reads_;
    }
  }

  OverlappingWork& work_;
  const Path mount_;
  const uint64_t stream_;
  Random random_;
  uint64_t count_ = 0;
};

OverlappingWork::OverlappingWork(const std::vector<Path>& mounts, std::vector<std::string> areas,
                                 uint64_t stream)
    : areas_(std::move(areas)), steps_(mounts.size()) {
  for (size_t i = 0; i < mounts.size(); ++i) {
    threads_.emplace_back(
        [this, i, worker = Worker(*this, mounts[i], stream * mounts.size() + i)]() mutable {
          const Deadline working(absl::InfiniteDuration(), [this] { return stopping_.load(); });
          for (; working.Pause(kStepPause).ok(); ++steps_[i]) worker.Step();
        });
  }
}

void OverlappingWork::Stop() {
  stopping_ = true;
  threads_.clear();
}

uint64_t OverlappingWork::fewest_steps() const {
  uint64_t fewest = UINT64_MAX;
  for (const std::atomic<uint64_t>& steps : steps_) fewest = std::min(fewest, steps.load());
  return fewest;
}

std::vector<std::string> OverlappingWork::FindMissing(const Path& root) const {
  const absl::MutexLock lock(&mutex_);
  std::set<std::string> missing = promised_;
  missing.insert(lines_.begin(), lines_.end());
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root)) {
    if (!entry.is_regular_file()) continue;
    const std::string content = ReadFile(entry.path());
    const auto written = written_.find(FirstLineOf(content));
    if (written == written_.end()) {
      for (const absl::string_view line : absl::StrSplit(content, '\n'))
        missing.erase(std::string(line));
    } else if (written->second == content) {
      missing.erase(written->first);
    }
  }
  return {missing.begin(), missing.end()};
}

std::vector<std::string> OverlappingWork::wrong_reads() const {
  const absl::MutexLock lock(&mutex_);
  return wrong_reads_;
}

}  // namespace evenfs::test
