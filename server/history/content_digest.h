#pragma once

#include "common/chunk/fingerprint.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Returns a digest of a file's type and content, without reading any data. Files with the same
// digest have the same content. The reverse holds unless the same bytes were cut into other chunks,
// or are large and were stored twice, in two scopes or pools.
absl::StatusOr<Fingerprint> ContentDigest(const Reader& reader, const pb::InodeRecord& file);

}  // namespace evenfs::server
