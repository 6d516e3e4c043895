#pragma once

#include <cstdint>
#include <string_view>

namespace evenfs {

// Each kind of thing that evenfs stores has a version of its own, so that one can change without
// the others. docs/development/format.md describes them all.

// Version 1 of every format is that of the first release.
inline constexpr uint32_t kFirstFormatVersion = 1;
// A FORMAT file, an identity or the head of the log in etcd has this version once its volume
// requires features. The first release, which knows nothing of features, refuses it.
inline constexpr uint32_t kVersionWithFeatures = 2;

// The newest versions that this program reads.
inline constexpr uint32_t kNewestDirectoryVersion = kVersionWithFeatures;
inline constexpr uint32_t kNewestEtcdLogVersion = kVersionWithFeatures;

// A kind of file that starts with an envelope.
struct EnvelopeFormat {
  std::string_view magic;  // Eight characters.
  uint32_t newest_version;
};

inline constexpr EnvelopeFormat kIdentityFormat{"EVENFSID", kVersionWithFeatures};
inline constexpr EnvelopeFormat kServerSecretsFormat{"EVENFSSK", 1};
inline constexpr EnvelopeFormat kShardFormat{"EVENFSSH", 1};
inline constexpr EnvelopeFormat kLogPositionFormat{"EVENFSST", 1};
inline constexpr EnvelopeFormat kNodeCredentialsFormat{"EVENFSCL", 1};
inline constexpr EnvelopeFormat kJournalSegmentFormat{"EVENFSJL", 1};
inline constexpr EnvelopeFormat kSetAsideNoteFormat{"EVENFSAN", 1};
inline constexpr EnvelopeFormat kSessionMarkFormat{"EVENFSSM", 1};
inline constexpr EnvelopeFormat kExportedKeyFormat{"EVENFSKX", 1};

}  // namespace evenfs
