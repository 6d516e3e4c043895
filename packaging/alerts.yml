# Example rules for Prometheus. Suit the times to your backups and to --scrub-interval.
groups:
  - name: evenfs
    rules:
      - alert: EvenfsRedundancyLost
        expr: evenfs_health{state=~"degraded|incomplete"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The volume is {{ $labels.state }}; see 'evenfs status'"}
      - alert: EvenfsDataUnreadable
        expr: evenfs_health{state=~"unavailable|lost|stale"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The volume is {{ $labels.state }}; see 'evenfs status --files'"}
      - alert: EvenfsNoServer
        expr: absent(evenfs_server_leads == 1)
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No metadata server is working"}
      - alert: EvenfsSpaceLow
        expr: evenfs_space_low == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Space is low; delete old backups, or add a node"}
      - alert: EvenfsScrubOverdue
        expr: time() - (evenfs_last_scrub_timestamp_seconds > 0 or evenfs_made_timestamp_seconds) > 21 * 86400
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "No scrub has finished for three weeks"}
      - alert: EvenfsNoRecentBackup
        expr: time() - (evenfs_last_write_timestamp_seconds > 0 or evenfs_made_timestamp_seconds) > 26 * 3600
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "Nothing has been written for over a day"}
      - alert: EvenfsBackupOverdue
        expr: evenfs_backup_overdue == 1
        labels: {severity: warning}
        annotations: {summary: "The backup of {{ $labels.path }} is overdue"}
      - alert: EvenfsSnapshotAllowanceLow
        expr: evenfs_snapshot_allowances_low > 0
        labels: {severity: warning}
        annotations: {summary: "A client can take few more snapshots"}
      - alert: EvenfsMountStuck
        expr: evenfs_mount_uncommitted_seconds > 600
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A mount on {{ $labels.host }} is not committing"}
      - alert: EvenfsChangesSetAside
        expr: evenfs_mount_set_aside_files > 0
        labels: {severity: critical}
        annotations: {summary: "A mount on {{ $labels.host }} could not commit some files"}
      - alert: EvenfsScheduleFailing
        expr: evenfs_schedule_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The schedule {{ $labels.schedule }} takes no snapshots"}
      - alert: EvenfsCopyOverdue
        expr: evenfs_copy_overdue == 1
        labels: {severity: warning}
        annotations: {summary: "The off-site copy in {{ $labels.path }} is too far behind"}
      - alert: EvenfsVerificationFailed
        expr: evenfs_verify_unreadable_chunks > 0
        labels: {severity: critical}
        annotations: {summary: "Some of {{ $labels.path }} could not be read back"}
