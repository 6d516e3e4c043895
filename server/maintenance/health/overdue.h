#pragma once

#include <string>
#include <vector>

#include "proto/admin.pb.h"

namespace evenfs::server {

// An overdue backup or copy needs attention, but says nothing about the volume's health.
inline std::vector<std::string> OverduePaths(const pb::GetStatusResponse& status) {
  std::vector<std::string> paths;
  for (const pb::BackupStatus& backup : status.backups()) {
    if (backup.overdue()) paths.push_back(backup.path());
  }
  return paths;
}

inline std::vector<std::string> OverdueCopies(const pb::GetStatusResponse& status) {
  std::vector<std::string> paths;
  for (const pb::ReplicationStatus& copy : status.replications()) {
    if (copy.overdue()) paths.push_back(copy.replication().path());
  }
  return paths;
}

}  // namespace evenfs::server
