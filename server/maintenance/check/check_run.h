#pragma once

#include <functional>
#include <string>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "server/namespace/paths.h"

namespace evenfs::server {

// One run of fsck: the snapshot of the store that it reads, and its findings.
class CheckRun {
 public:
  CheckRun(const Reader& reader, std::function<bool()> cancelled, pb::CheckResponse& report)
      : reader_(reader), cancelled_(std::move(cancelled)), report_(report) {}

  // Returns a run over the same snapshot that reports into `other_report`. A second pass uses it so
  // that no damage is reported twice.
  CheckRun Into(pb::CheckResponse& other_report) const {
    return {reader_, cancelled_, other_report};
  }

  const Reader& reader() const { return reader_; }
  pb::CheckResponse& report() { return report_; }

  // Visits the records under `prefix`. If a record cannot be parsed, or `visit` fails with
  // DataLoss, that becomes a finding and the scan goes on.
  template <typename Record, typename Visit>
  absl::Status ForEach(std::string_view prefix, const Visit& visit) {
    return Scan(prefix, [&](std::string_view key, std::string_view value) -> absl::Status {
      ASSIGN_OR_RETURN(const auto record, ParseRecord<Record>(key, value));
      return visit(key, record);
    });
  }
  absl::Status Scan(std::string_view prefix,
                    const std::function<absl::Status(std::string_view, std::string_view)>& visit);
  absl::StatusOr<uint64_t> Count(std::string_view prefix);

  void Add(std::string_view kind, std::string subject, std::string problem, std::string remedy);
  // Adds a finding for metadata records that contradict each other.
  void AddContradiction(std::string_view kind, std::string subject, std::string problem);
  // Adds a contradiction if `recorded` and `actual` differ. `subject` is called only then.
  void Compare(std::string_view kind, const std::function<std::string()>& subject,
               std::string_view what, uint64_t recorded, uint64_t actual);

  std::string PathOf(InodeId inode) const { return server::PathOf(reader_, inode); }

 private:
  const Reader& reader_;
  const std::function<bool()> cancelled_;
  pb::CheckResponse& report_;
};

}  // namespace evenfs::server
