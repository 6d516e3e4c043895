#pragma once

#include <set>
#include <string>
#include <string_view>

#include "absl/synchronization/mutex.h"
#include "common/base/status.h"
#include "google/protobuf/repeated_field.h"

namespace evenfs {

// A feature is a way of storing or sending something that an earlier evenfs would misread. A volume
// lists the features that it requires. Nothing uses a feature before the volume requires it, and
// from then on every server, node and data directory of the volume refuses a program that lacks it.
// A feature is never taken away again.
//
// To add one, name it here, list it in Features::Known, and describe it in docs/upgrading.md.

// Every call states the version and the features of its program.
inline constexpr std::string_view kVersionsFeature = "versions";
// A corrupt chunk is marked by a flag in its location, and keeps its CRC.
inline constexpr std::string_view kCorruptMarksFeature = "corrupt-marks";
// Snapshots are stored as tree blocks, which they share.
inline constexpr std::string_view kSharedSnapshotsFeature = "shared-snapshots";
// Directories may have policies, which the server enforces.
inline constexpr std::string_view kPoliciesFeature = "policies";
// Neighbouring chunks may share a frame.
inline constexpr std::string_view kFramesFeature = "frames";
// A chunk may be stored as a delta against another.
inline constexpr std::string_view kDeltasFeature = "deltas";
// The fingerprint index has short keys.
inline constexpr std::string_view kShortIndexFeature = "short-index";
// Snapshots may be copied in from other volumes.
inline constexpr std::string_view kReplicationFeature = "replication";

// A set of features, which may include some that only a later evenfs knows.
class Features {
 public:
  using List = google::protobuf::RepeatedPtrField<std::string>;

  Features() = default;
  explicit Features(const List& names) : names_(names.begin(), names.end()) {}

  // The features that this program can read and write.
  static const Features& Known();
  // Reads names that are separated by commas or white space.
  static Features Parse(std::string_view text);

  bool empty() const { return names_.empty(); }
  bool Has(std::string_view name) const { return names_.contains(name); }
  Features With(const Features& other) const;
  Features Without(const Features& other) const;

  List ToList() const { return {names_.begin(), names_.end()}; }
  // Returns the names in order, with commas between them.
  std::string ToString() const;

  // Fails with FailedPrecondition and the remedy if this program lacks any of the features.
  // `what` names the thing that requires them.
  absl::Status CheckKnown(std::string_view what) const;

  bool operator==(const Features&) const = default;

 private:
  std::set<std::string, std::less<>> names_;
};

// The features that are required of others. The set only grows. Thread-safe, and never waits for
// a disk.
class RequiredFeatures {
 public:
  Features Get() const {
    const absl::MutexLock lock(&mutex_);
    return features_;
  }
  void Add(const Features& more) {
    const absl::MutexLock lock(&mutex_);
    features_ = features_.With(more);
  }

 private:
  mutable absl::Mutex mutex_;
  Features features_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
