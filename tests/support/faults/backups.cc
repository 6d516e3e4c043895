#include "tests/support/faults/backups.h"

#include <fcntl.h>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {

Backups::Backups(Path directory) : directory_(std::move(directory)), thread_([this] { Run(); }) {}

void Backups::Run() {
  static std::atomic<uint64_t> streams;
  const uint64_t stream = ++streams;
  Random random(stream);
  // The pause keeps the small disks from filling.
  for (int number = 0; !stop_.WaitForNotificationWithTimeout(absl::Milliseconds(150)); ++number) {
    const size_t length = random.Below(150 * kKiB);
    const std::string content = random.OneIn(2) ? random.Bytes(length) : random.Variant(length);
    const std::string name = fmt::format("file-{}-{}", stream, number);
    WriteFile(scratch_ / "source", content);
    copy_ = std::make_unique<Process>(Words{"dd", "bs=1M", "conv=fsync",
                                            "if=" + (scratch_ / "source").string(),
                                            "of=" + (directory_ / name).string()});
    while (copy_->IsRunning()) {
      if (stop_.WaitForNotificationWithTimeout(absl::Milliseconds(10))) return;
    }
    const absl::MutexLock lock(&mutex_);
    if (copy_->Wait().exit_code == 0) digests_[name] = Digest(content);
  }
}

std::map<std::string, std::string> Backups::synced() const {
  const absl::MutexLock lock(&mutex_);
  return digests_;
}

void Backups::AwaitMore(size_t files) const {
  const size_t wanted = synced().size() + files;
  Eventually([&] { return synced().size() >= wanted; });
}

void Backups::Stop() {
  if (!thread_.joinable()) return;
  stop_.Notify();
  thread_.join();
}

std::vector<std::string> Backups::Compare(const Path& directory) const {
  std::vector<std::string> wrong;
  for (const auto& [name, digest] : synced()) {
    const Descriptor file(open((directory / name).c_str(), O_RDONLY | O_CLOEXEC));
    std::string content;
    if (ReadOn(file, content) != 0 || Digest(content) != digest) wrong.push_back(name);
    // Each may take a timeout.
    if (wrong.size() == 3) break;
  }
  return wrong;
}

}  // namespace evenfs::test
