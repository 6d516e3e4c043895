#include "common/io/envelope.h"

#include <google/protobuf/empty.pb.h>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/crc32c.h"

namespace evenfs {
namespace {

struct Prefix {
  std::array<char, 8> magic;
  uint32_t version;
  uint32_t length;
  uint32_t crc32c;  // Of the fields above, then the message.
};
static_assert(sizeof(Prefix) == 20);

uint32_t Checksum(const Prefix& prefix, std::string_view body) {
  return Crc32c(body, Crc32c(BytesOf(prefix).substr(0, offsetof(Prefix, crc32c))));
}

}  // namespace

absl::Status CheckFormatVersion(uint32_t version, std::string_view what) {
  if (version <= kFormatVersion) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "{} has format version {}, but this evenfs reads up to version {}; upgrade evenfs",
               what, version, kFormatVersion);
}

std::string Enclose(std::string_view magic, const google::protobuf::MessageLite& message) {
  const std::string body = message.SerializeAsString();
  Prefix prefix{.version = kFormatVersion, .length = static_cast<uint32_t>(body.size())};
  CHECK(magic.size() == prefix.magic.size());
  magic.copy(prefix.magic.data(), prefix.magic.size());
  prefix.crc32c = Checksum(prefix, body);
  return std::string(BytesOf(prefix)) + body;
}

absl::StatusOr<uint64_t> ReadEnvelope(const File& file, std::string_view magic,
                                      google::protobuf::MessageLite& message) {
  Prefix prefix{};
  RETURN_IF_ERROR(file.Read(0, WritableBytesOf(prefix)));
  const auto damaged = [] { return absl::DataLossError("its header is damaged"); };
  if (BytesOf(prefix.magic) != magic || prefix.length > kMiB) return damaged();
  ASSIGN_OR_RETURN(const std::string body, file.ReadString(sizeof prefix, prefix.length));
  if (Checksum(prefix, body) != prefix.crc32c) return damaged();
  RETURN_IF_ERROR(CheckFormatVersion(prefix.version, "it"));
  if (!message.ParseFromString(body)) return damaged();
  return sizeof prefix + body.size();
}

absl::Status VerifyEnvelope(Disk& disk, const Path& path) {
  ASSIGN_OR_RETURN(const auto file, disk.Open(path));
  ASSIGN_OR_RETURN(const std::string magic, file->ReadString(0, sizeof(Prefix::magic)));
  google::protobuf::Empty anything;
  return LoadEnvelope(disk, path, magic, anything);
}

absl::Status LoadEnvelope(Disk& disk, const Path& path, std::string_view magic,
                          google::protobuf::MessageLite& message) {
  ASSIGN_OR_RETURN(const auto file, disk.Open(path));
  file->DropCache();
  return Annotate(ReadEnvelope(*file, magic, message).status(), path.string());
}

}  // namespace evenfs
