#include "tests/support/forgetful_disk.h"

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::test {
namespace {

constexpr uint64_t kTotalBytes = kGiB;

}  // namespace

absl::Status ForgetfulDisk::DiskFile::Read(uint64_t offset, std::span<char> out) const {
  const std::scoped_lock lock(disk_.mutex_);
  if (offset + out.size() > node_->bytes.size()) return absl::DataLossError("it is cut short");
  node_->bytes.copy(out.data(), out.size(), offset);
  return absl::OkStatus();
}

absl::Status ForgetfulDisk::DiskFile::Write(uint64_t offset,
                                            std::initializer_list<std::string_view> pieces) {
  const std::scoped_lock lock(disk_.mutex_);
  for (const std::string_view piece : pieces) {
    RETURN_IF_ERROR(disk_.CountChange());
    node_->bytes.resize(std::max(node_->bytes.size(), offset + piece.size()));
    node_->bytes.replace(offset, piece.size(), piece);
    offset += piece.size();
  }
  return absl::OkStatus();
}

absl::Status ForgetfulDisk::DiskFile::Sync() {
  const std::scoped_lock lock(disk_.mutex_);
  RETURN_IF_ERROR(disk_.CountChange());
  node_->Sync();
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> ForgetfulDisk::DiskFile::Size() const {
  const std::scoped_lock lock(disk_.mutex_);
  return node_->bytes.size();
}

void ForgetfulDisk::DiskFile::Resize(uint64_t size) {
  const std::scoped_lock lock(disk_.mutex_);
  node_->bytes.resize(size);
}

ForgetfulDisk::ForgetfulDisk()
    : root_(std::make_shared<Node>(Node{.is_directory = true})), free_bytes_(kTotalBytes) {}

absl::StatusOr<std::shared_ptr<ForgetfulDisk::Node>> ForgetfulDisk::Find(const Path& path) const {
  std::shared_ptr<Node> node = root_;
  for (const Path& name : path.relative_path()) {
    if (!node->names.contains(name)) return SystemError(ENOENT, path.string());
    node = node->names.at(name);
  }
  return node;
}

absl::Status ForgetfulDisk::CountChange() {
  if (changes_left_ == 0) return SystemError(EIO, "the disk has failed");
  if (changes_left_) --*changes_left_;
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<File>> ForgetfulDisk::Create(const Path& path) {
  const std::scoped_lock lock(mutex_);
  RETURN_IF_ERROR(CountChange());
  ASSIGN_OR_RETURN(const auto parent, Find(path.parent_path()));
  return std::make_unique<DiskFile>(*this,
                                    parent->names[path.filename()] = std::make_shared<Node>());
}

absl::StatusOr<std::unique_ptr<File>> ForgetfulDisk::Open(const Path& path) {
  const std::scoped_lock lock(mutex_);
  ASSIGN_OR_RETURN(auto node, Find(path));
  return std::make_unique<DiskFile>(*this, std::move(node));
}

absl::Status ForgetfulDisk::Rename(const Path& from, const Path& to) {
  const std::scoped_lock lock(mutex_);
  RETURN_IF_ERROR(CountChange());
  ASSIGN_OR_RETURN(const auto node, Find(from));
  ASSIGN_OR_RETURN(const auto old_parent, Find(from.parent_path()));
  ASSIGN_OR_RETURN(const auto new_parent, Find(to.parent_path()));
  old_parent->names.erase(from.filename());
  new_parent->names[to.filename()] = node;
  return absl::OkStatus();
}

absl::Status ForgetfulDisk::Remove(const Path& path) {
  const std::scoped_lock lock(mutex_);
  RETURN_IF_ERROR(CountChange());
  ASSIGN_OR_RETURN(const auto parent, Find(path.parent_path()));
  if (parent->names.erase(path.filename()) == 0) return SystemError(ENOENT, path.string());
  return absl::OkStatus();
}

absl::Status ForgetfulDisk::MakeDirectory(const Path& path) {
  const std::scoped_lock lock(mutex_);
  RETURN_IF_ERROR(CountChange());
  ASSIGN_OR_RETURN(const auto parent, Find(path.parent_path()));
  parent->names.try_emplace(path.filename(), std::make_shared<Node>(Node{.is_directory = true}));
  return absl::OkStatus();
}

absl::Status ForgetfulDisk::SyncDirectory(const Path& path) {
  const std::scoped_lock lock(mutex_);
  RETURN_IF_ERROR(CountChange());
  ASSIGN_OR_RETURN(const auto directory, Find(path));
  directory->Sync();
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Disk::Entry>> ForgetfulDisk::List(const Path& directory) {
  const std::scoped_lock lock(mutex_);
  ASSIGN_OR_RETURN(const auto parent, Find(directory));
  std::vector<Entry> entries;
  for (const auto& [name, node] : parent->names) entries.push_back({name, node->bytes.size()});
  return entries;
}

absl::StatusOr<DiskSpace> ForgetfulDisk::Space(const Path& /*path*/) {
  const std::scoped_lock lock(mutex_);
  return DiskSpace{kTotalBytes, free_bytes_, "forgetful"};
}

absl::Status ForgetfulDisk::Allocate(const Path& path, uint64_t bytes) {
  ASSIGN_OR_RETURN(const auto file, Create(path));
  static_cast<DiskFile&>(*file).Resize(bytes);
  return absl::OkStatus();
}

void ForgetfulDisk::Walk(const Path& directory, const std::function<void(Node&)>& visit) {
  for (std::vector<Node*> left = {Find(directory).value().get()}; !left.empty();) {
    Node& node = *left.back();
    left.pop_back();
    visit(node);
    for (const auto& [name, child] : node.names) left.push_back(child.get());
  }
}

void ForgetfulDisk::CutPower(const Path& directory, Random* luck) {
  const std::scoped_lock lock(mutex_);
  changes_left_.reset();
  Walk(directory, [&](Node& node) {
    if (luck == nullptr || !luck->OneIn(3)) {
      node.bytes = node.synced_bytes;
      node.names = node.synced_names;
    } else if (node.bytes.starts_with(node.synced_bytes)) {
      const size_t kept = node.synced_bytes.size();
      node.bytes.resize(kept + luck->Below(node.bytes.size() - kept + 1));
    }
    node.Sync();
  });
}

void ForgetfulDisk::SyncAll(const Path& directory) {
  const std::scoped_lock lock(mutex_);
  Walk(directory, &Node::Sync);
}

void ForgetfulDisk::FailAfter(size_t changes) {
  const std::scoped_lock lock(mutex_);
  changes_left_ = changes;
}

void ForgetfulDisk::SetFreeBytes(uint64_t bytes) {
  const std::scoped_lock lock(mutex_);
  free_bytes_ = bytes;
}

}  // namespace evenfs::test
