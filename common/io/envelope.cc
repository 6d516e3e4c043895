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

absl::Status CheckFormatVersion(uint32_t version, uint32_t newest, std::string_view what) {
  if (version <= newest) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "{} has format version {}, but this evenfs reads up to version {}; upgrade evenfs",
               what, version, newest);
}

std::string Enclose(const EnvelopeFormat& format, const google::protobuf::MessageLite& message,
                    uint32_t version) {
  const std::string body = message.SerializeAsString();
  Prefix prefix{.version = version, .length = static_cast<uint32_t>(body.size())};
  CHECK(format.magic.size() == prefix.magic.size() && version <= format.newest_version);
  format.magic.copy(prefix.magic.data(), prefix.magic.size());
  prefix.crc32c = Checksum(prefix, body);
  return std::string(BytesOf(prefix)) + body;
}

absl::StatusOr<uint64_t> ReadEnvelope(const File& file, const EnvelopeFormat& format,
                                      google::protobuf::MessageLite& message) {
  Prefix prefix{};
  RETURN_IF_ERROR(file.Read(0, WritableBytesOf(prefix)));
  const auto damaged = [] { return absl::DataLossError("its header is damaged"); };
  if (BytesOf(prefix.magic) != format.magic || prefix.length > kMiB) return damaged();
  ASSIGN_OR_RETURN(const std::string body, file.ReadString(sizeof prefix, prefix.length));
  if (Checksum(prefix, body) != prefix.crc32c) return damaged();
  RETURN_IF_ERROR(CheckFormatVersion(prefix.version, format.newest_version, "it"));
  if (!message.ParseFromString(body)) return damaged();
  return sizeof prefix + body.size();
}

absl::Status VerifyEnvelope(Disk& disk, const Path& path, const EnvelopeFormat& format) {
  google::protobuf::Empty anything;
  return LoadEnvelope(disk, path, format, anything);
}

absl::Status LoadEnvelope(Disk& disk, const Path& path, const EnvelopeFormat& format,
                          google::protobuf::MessageLite& message) {
  ASSIGN_OR_RETURN(const auto file, disk.Open(path));
  file->DropCache();
  return Annotate(ReadEnvelope(*file, format, message).status(), path.string());
}

}  // namespace evenfs
