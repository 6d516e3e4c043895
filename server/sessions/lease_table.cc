#include "server/sessions/lease_table.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "server/sessions/mount_records.h"
#include "server/sessions/unrecorded_leases.h"

namespace evenfs::server {
namespace {

constexpr uint32_t kTrustedMs = 10'000;
constexpr size_t kChangeSlots = 1 << 16;

// A mount becomes overdue, and then stalled, after keeping a recalled lease for these times.
constexpr absl::Duration kOverdueAfter = absl::Seconds(2);
constexpr absl::Duration kStalledAfter = absl::Seconds(10);
// A healthy mount renews every second, so one that is silent for this long is stalled.
constexpr absl::Duration kStalledSilence = absl::Seconds(5);

Rights RightsIn(const Leases& leases, LeaseUnit unit) {
  if (leases.contains(kWholeVolume)) return Rights::To(AllInodes(), true);
  const auto found = leases.find(unit);
  return found == leases.end() ? Rights() : found->second;
}

bool Covers(const Leases& held, const Leases& wanted) {
  return std::ranges::all_of(
      wanted, [&](const auto& lease) { return RightsIn(held, lease.first).Covers(lease.second); });
}

bool Clashes(const Leases& a, const Leases& b) {
  if (a.empty() || b.empty()) return false;
  const bool a_is_smaller = a.size() < b.size();
  const Leases& few = a_is_smaller ? a : b;
  const Leases& many = a_is_smaller ? b : a;
  return few.contains(kWholeVolume) || std::ranges::any_of(few, [&](const auto& lease) {
           return RightsIn(many, lease.first).Clashes(lease.second);
         });
}

// Whether the backlog is so old that the mount counts as stalled. Commits that fail briefly, as
// during a restart of the server, do not count.
bool IsBehind(const pb::Backlog& backlog) {
  return absl::Milliseconds(backlog.age_ms()) >=
         (backlog.problem().empty() ? kStalledAfter : kOverdueAfter);
}

}  // namespace

bool LeaseTable::MountState::IsInTheWayOf(const LeaseRequest& pending) const {
  const auto clashes = [&](const Leases* leases) { return Clashes(pending.leases, *leases); };
  return clashes(&held) || std::ranges::any_of(committing, clashes);
}

LeaseTable::LeaseTable(Metadata& metadata, RenewalNotifier& notifier, Clock clock)
    : metadata_(metadata),
      notifier_(notifier),
      clock_(std::move(clock)),
      changed_at_(kChangeSlots, metadata.counters().last_commit()) {}

absl::StatusOr<std::unique_ptr<LeaseTable>> LeaseTable::Open(Metadata& metadata,
                                                             RenewalNotifier& notifier,
                                                             Clock clock) {
  std::unique_ptr<LeaseTable> table(new LeaseTable(metadata, notifier, std::move(clock)));
  ASSIGN_OR_RETURN(const auto mounts, ReadMounts(*metadata.Snapshot()));
  const absl::MutexLock lock(&table->mutex_);
  for (const auto& [mount, record] : mounts) {
    if (!record.has_leases() && !record.expiry_open()) continue;
    MountState& state = table->mounts_[mount];
    state.has_leases = record.has_leases();
    if (record.has_leases()) state.held[kWholeVolume] = Rights::To(AllInodes(), true);
    if (record.expiry_open()) state.open_expiry = record.lease_expiries();
    state.expiry = table->clock_() + kTerm;
  }
  const auto unrecorded = LoadUnrecordedLeases(metadata.volume().id());
  LogIfError(unrecorded.status(), "cannot tell whether mounts have leases that are not recorded");
  table->unrecorded_ = unrecorded.value_or(std::set<std::string>());
  for (const std::string& mount : table->unrecorded_) {
    MountState& state = table->mounts_[mount];
    state.held[kWholeVolume] = Rights::To(AllInodes(), true);
    state.expiry = table->clock_() + kTerm;
  }
  return table;
}

absl::Status LeaseTable::Renew(const pb::RenewSessionRequest& request,
                               pb::RenewSessionResponse& response) {
  const std::string& mount = request.session().mount();
  const absl::MutexLock lock(&mutex_);
  MountState& state = mounts_[mount];
  // A renewal that the mount has abandoned may arrive late, and must not undo a later one.
  const std::pair this_request(request.session().id(), request.sequence());
  if (this_request.first == state.last_request.first && this_request <= state.last_request) {
    return absl::AbortedError("a later renewal has overtaken this one");
  }
  state.last_request = this_request;
  state.expiry = clock_() + kTerm;
  state.delay = request.backlog().slow() ? Delay::kOverdue : Delay::kNone;
  if (IsBehind(request.backlog())) state.delay = Delay::kStalled;
  if (request.leaving()) {
    state.expiry = absl::InfinitePast();
    return Expire(mount, state, /*silent=*/false);
  }

  const Leases held_before = state.held;
  const size_t requests_before = state.lease_requests.size();
  RETURN_IF_ERROR(TakeClaims(request, state, response));
  if (!state.held.empty()) RETURN_IF_ERROR(RecordLeases(mount, state));
  TrimUnrecorded();
  if (state.away) RETURN_IF_ERROR(NoteReturn(metadata_, mount));
  state.away = false;
  TakeLeaseRequests(request, state);
  // The mount made these requests before it knew that its leases had expired.
  if (response.lost()) state.lease_requests.clear();
  if (!state.lease_requests.empty()) RETURN_IF_ERROR(ExpireSilentMounts());
  const Delays delays = MeasureDelays();
  RETURN_IF_ERROR(GrantLeaseRequests(mount, state, delays, response));
  if (state.held != held_before || state.lease_requests.size() < requests_before)
    NotifyRequesters(state);
  ListRecalls(state, delays, response);
  ListWithheld(state, delays, response);
  response.set_valid_ms(kTrustedMs);
  response.set_lease_expiry(state.open_expiry);
  response.set_splits_leases(true);
  return absl::OkStatus();
}

absl::Status LeaseTable::RecordLeases(const std::string& mount, MountState& state) {
  if (state.has_leases) return absl::OkStatus();
  RETURN_IF_ERROR(
      UpdateMount(metadata_, mount, [](pb::MountRecord& record) { record.set_has_leases(true); }));
  state.has_leases = true;
  if (!metadata_.CheckDurable().ok() && unrecorded_.insert(mount).second) SaveUnrecorded();
  return absl::OkStatus();
}

void LeaseTable::TrimUnrecorded() {
  if (unrecorded_.empty()) return;
  const bool durable = metadata_.CheckDurable().ok();
  const auto is_settled = [&](const std::string& mount) ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    const auto found = mounts_.find(mount);
    if (found == mounts_.end()) return true;
    // A silent mount keeps its leases until another needs them, and may yet return to use them.
    const MountState& state = found->second;
    return state.has_leases ? durable : state.held.empty() || state.expiry <= clock_();
  };
  if (std::erase_if(unrecorded_, is_settled) > 0) SaveUnrecorded();
}

void LeaseTable::SaveUnrecorded() const {
  LogIfError(SaveUnrecordedLeases(metadata_.volume().id(), unrecorded_),
             "a restart would not wait for the mounts whose leases are not recorded");
}

// After a restart each mount is assumed to hold everything, so any claim would pass. If two mounts
// claim the same inode, the first to renew keeps it.
bool LeaseTable::IsClaimedByAnother(const MountState& state, const Leases& claimed) const {
  if (!state.away) return false;
  return std::ranges::any_of(mounts_, [&](const auto& entry) {
    const MountState& other = entry.second;
    return &other != &state && !other.away && Clashes(claimed, other.held);
  });
}

absl::Status LeaseTable::TakeClaims(const pb::RenewSessionRequest& request, MountState& state,
                                    pb::RenewSessionResponse& response) {
  Leases claimed = ReadLeases(request.held());
  response.set_lost(!Covers(state.held, claimed) || IsClaimedByAnother(state, claimed));
  const std::string& mount = request.session().mount();
  if (response.lost() && state.open_expiry == 0) {
    ASSIGN_OR_RETURN(state.open_expiry, OpenLeaseExpiry(metadata_, mount));
  } else if (!response.lost() && state.open_expiry != 0 &&
             request.recovered_expiry() == state.open_expiry) {
    RETURN_IF_ERROR(CloseLeaseExpiry(metadata_, mount));
    state.open_expiry = 0;
  }
  state.held = response.lost() ? Leases() : std::move(claimed);
  return absl::OkStatus();
}

void LeaseTable::TakeLeaseRequests(const pb::RenewSessionRequest& request, MountState& state) {
  std::map<uint64_t, LeaseRequest> known = std::exchange(state.lease_requests, {});
  for (const pb::RenewSessionRequest::LeaseRequest& listed : request.lease_requests()) {
    LeaseRequest& pending = state.lease_requests[listed.request_id()] =
        std::move(known[listed.request_id()]);
    Leases leases = ReadLeases(listed.leases());
    if (pending.order == 0 || pending.leases != leases)
      pending = {++last_order_, std::move(leases)};
  }
}

absl::Status LeaseTable::Expire(const std::string& mount, MountState& state, bool silent) {
  if (state.has_leases) {
    RETURN_IF_ERROR(UpdateMount(metadata_, mount, [&](pb::MountRecord& record) {
      record.set_has_leases(false);
      record.set_expired(silent);
      record.set_seen_seconds(SecondsNow());
    }));
  }
  state.has_leases = false;
  state.away = true;
  state.held.clear();
  state.lease_requests.clear();
  NotifyRequesters(state);
  return absl::OkStatus();
}

absl::Status LeaseTable::ExpireSilentMounts() {
  for (auto it = mounts_.begin(); it != mounts_.end();) {
    auto& [mount, state] = *it;
    const bool silent = state.expiry <= clock_() && state.committing.empty();
    if (silent && (state.has_leases || !state.held.empty() || !state.lease_requests.empty())) {
      spdlog::warn("the leases of mount {} have expired", mount);
      RETURN_IF_ERROR(Expire(mount, state, /*silent=*/true));
    }
    it = silent && state.open_expiry == 0 ? mounts_.erase(it) : std::next(it);
  }
  return absl::OkStatus();
}

LeaseTable::Delays LeaseTable::MeasureDelays() const {
  const absl::Time now = clock_();
  Delays delays;
  for (const auto& [name, requester] : mounts_) {
    for (const auto& [request_id, pending] : requester.lease_requests) {
      for (const auto& [mount, recalled_at] : pending.recalled_at) {
        const auto holder = mounts_.find(mount);
        if (now - recalled_at < kOverdueAfter || holder == mounts_.end() ||
            !holder->second.IsInTheWayOf(pending)) {
          continue;
        }
        const Delay delay = now - recalled_at < kStalledAfter ? Delay::kOverdue : Delay::kStalled;
        delays[mount] = std::max(delays[mount], delay);
      }
    }
  }
  for (const auto& [mount, state] : mounts_) {
    const absl::Duration silence = now - (state.expiry - kTerm);
    const Delay delay = silence >= kStalledSilence ? Delay::kStalled : state.delay;
    if (delay != Delay::kNone) delays[mount] = std::max(delays[mount], delay);
  }
  return delays;
}

bool LeaseTable::IsHeldUp(const MountState& requester, const LeaseRequest& pending,
                          const Delays& delays) const {
  return std::ranges::any_of(delays, [&](const auto& entry) {
    mutex_.AssertReaderHeld();
    const MountState& holder = mounts_.at(entry.first);
    return &holder != &requester && holder.IsInTheWayOf(pending);
  });
}

bool LeaseTable::IsNext(const MountState& requester, const LeaseRequest& pending,
                        const Delays& delays) const {
  for (const auto& [mount, other] : mounts_) {
    for (const auto& [request_id, earlier] : other.lease_requests) {
      if (&other != &requester && earlier.order < pending.order &&
          Clashes(pending.leases, earlier.leases) && !IsHeldUp(other, earlier, delays)) {
        return false;
      }
    }
  }
  return true;
}

bool LeaseTable::IsFree(const MountState& requester, LeaseRequest& pending) {
  std::map<std::string, absl::Time> earlier = std::exchange(pending.recalled_at, {});
  for (const auto& [mount, other] : mounts_) {
    if (&other == &requester || !other.IsInTheWayOf(pending)) continue;
    const auto [recalled, is_new] = earlier.try_emplace(mount, clock_());
    pending.recalled_at.insert(*recalled);
    if (is_new) notifier_.Notify(mount);
  }
  return pending.recalled_at.empty();
}

Rights LeaseTable::Widen(const MountState& requester, LeaseUnit unit, Rights wanted) const {
  Rights taken;
  for (const auto& [mount, other] : mounts_) {
    if (&other == &requester) continue;
    taken.Add(RightsIn(other.held, unit));
    for (const Leases* leases : other.committing) taken.Add(RightsIn(*leases, unit));
  }
  const bool exclusive = wanted.write.any();
  wanted.Add(Rights::To(~(exclusive ? taken.read : taken.write), exclusive));
  return wanted;
}

absl::Status LeaseTable::GrantLeaseRequests(const std::string& mount, MountState& state,
                                            const Delays& delays,
                                            pb::RenewSessionResponse& response) {
  const bool alone = std::ranges::all_of(mounts_, [&](const auto& entry) {
    const MountState& other = entry.second;
    return &other == &state || (other.expiry <= clock_() && other.committing.empty());
  });
  const Leases everything = {{kWholeVolume, Rights::To(AllInodes(), true)}};
  for (auto it = state.lease_requests.begin(); it != state.lease_requests.end();) {
    auto& [request_id, pending] = *it++;
    if (!IsNext(state, pending, delays) || !IsFree(state, pending)) continue;
    RETURN_IF_ERROR(RecordLeases(mount, state));
    for (const auto& [unit, wanted] : alone ? everything : pending.leases) {
      const Rights rights = Widen(state, unit, wanted);
      state.held[unit].Add(rights);
      ListLease(unit, rights, *response.mutable_granted(), ChangedAt(unit));
    }
    response.add_granted_request_ids(request_id);
    state.lease_requests.erase(uint64_t{request_id});
  }
  if (response.granted_request_ids_size() > 0) NotifyRequesters(state);
  return absl::OkStatus();
}

void LeaseTable::ListRecalls(const MountState& state, const Delays& delays,
                             pb::RenewSessionResponse& response) const {
  Leases wanted;
  for (const auto& [mount, other] : mounts_) {
    for (const auto& [request_id, pending] : other.lease_requests) {
      if (&other == &state || !IsNext(other, pending, delays)) continue;
      for (const auto& [unit, rights] : pending.leases) wanted[unit].Add(rights);
    }
  }
  if (wanted.empty()) return;
  for (const auto& [unit, held] : state.held) {
    const Rights asked = unit == kWholeVolume ? held : RightsIn(wanted, unit);
    const InodeMask given_up = asked.write & held.read;
    // An older mount accepts only one recall for each unit, so both kinds are combined.
    ListLease(unit, Rights::To(given_up | (asked.read & held.write), given_up.any()),
              *response.mutable_recalled());
  }
}

void LeaseTable::ListWithheld(const MountState& state, const Delays& delays,
                              pb::RenewSessionResponse& response) const {
  if (delays.empty()) return;
  Leases read;
  for (const auto& [request_id, pending] : state.lease_requests) {
    for (const auto& [unit, rights] : pending.leases) {
      if (rights.write.none()) read[unit].Add(rights);
    }
  }
  for (const auto& [unit, wanted] : read) {
    for (const auto& [mount, delay] : delays) {
      const MountState& holder = mounts_.at(mount);
      const InodeMask inodes = RightsIn(holder.held, unit).write;
      if (&holder == &state || (inodes & wanted.read).none()) continue;
      pb::RenewSessionResponse::Withheld& withheld = *response.add_withheld();
      withheld.set_stalled(delay == Delay::kStalled);
      withheld.mutable_lease()->set_unit(Raw(unit));
      withheld.mutable_lease()->set_inodes(EncodeMask(inodes));
      withheld.mutable_lease()->set_changed_at(ChangedAt(unit));
    }
  }
}

void LeaseTable::NotifyRequesters(const MountState& except) {
  for (const auto& [mount, state] : mounts_) {
    if (&state != &except && !state.lease_requests.empty()) notifier_.Notify(mount);
  }
}

absl::Status LeaseTable::Fence(const std::string& mount, const Leases& needed,
                               const std::function<absl::Status(bool allowed)>& commit) {
  absl::ReleasableMutexLock checking(&mutex_);
  MountState& state = mounts_[mount];
  // After a restart, `held` is only an assumption until the mount has renewed.
  const bool allowed = !state.away && Covers(state.held, needed);
  if (allowed) state.committing.push_back(&needed);
  checking.Release();
  absl::Status status = commit(allowed);
  if (!allowed) return status;

  const absl::MutexLock lock(&mutex_);
  std::erase(state.committing, &needed);
  NoteChanged(needed);
  NotifyRequesters(state);
  return status;
}

uint64_t LeaseTable::ChangedAt(LeaseUnit unit) const {
  return unit == kWholeVolume ? metadata_.counters().last_commit()
                              : changed_at_[Raw(unit) % kChangeSlots];
}

void LeaseTable::NoteChanged(const Leases& units) {
  const uint64_t last_commit = metadata_.counters().last_commit();
  if (units.contains(kWholeVolume)) std::ranges::fill(changed_at_, last_commit);
  for (const auto& [unit, rights] : units) changed_at_[Raw(unit) % kChangeSlots] = last_commit;
}

absl::Status LeaseTable::RunExclusively(LeaseUnit unit, const std::function<bool()>& cancelled,
                                        const std::function<absl::Status()>& change) {
  // Mounts that have yielded are blocked until the slowest one yields too, and by default they give
  // up after a minute. So give up well before that.
  const Deadline deadline(absl::Seconds(30), cancelled);
  const std::string name = RandomIdentity();
  const absl::MutexLock lock(&mutex_);
  MountState& server = mounts_[name];
  server.expiry = absl::InfiniteFuture();
  LeaseRequest& pending =
      server.lease_requests[0] = {++last_order_, {{unit, Rights::To(AllInodes(), true)}}};
  absl::Status status = ExpireSilentMounts();
  while (status.ok() && !(IsNext(server, pending, MeasureDelays()) && IsFree(server, pending))) {
    mutex_.Unlock();
    status = deadline.Pause(absl::Milliseconds(5));
    mutex_.Lock();
    status.Update(ExpireSilentMounts());
  }
  if (status.ok()) {
    server.held = std::move(pending.leases);
    server.lease_requests.clear();
    mutex_.Unlock();
    status = change();
    mutex_.Lock();
    NoteChanged(server.held);
  } else if (absl::IsDeadlineExceeded(status)) {
    status = absl::FailedPreconditionError(
        "a mount does not hand its lease over; 'evenfs status' shows whether it can commit");
  }
  NotifyRequesters(server);
  mounts_.erase(name);
  return status;
}

std::map<std::string, std::vector<LeaseUnit>> LeaseTable::ListWriters() const {
  const absl::MutexLock lock(&mutex_);
  std::map<std::string, std::vector<LeaseUnit>> writers;
  for (const auto& [mount, state] : mounts_) {
    for (const auto& [unit, rights] : state.held) {
      if (rights.write.any() && state.expiry > clock_()) writers[mount].push_back(unit);
    }
  }
  return writers;
}

absl::StatusOr<bool> LeaseTable::Evict(const std::string& mount,
                                       const std::function<bool()>& cancelled,
                                       const std::function<absl::Status()>& change) {
  const Deadline deadline(2 * kTerm, cancelled);
  const absl::MutexLock lock(&mutex_);
  const absl::Time latest_expiry = clock_() + kTerm;
  notifier_.Notify(mount);
  while (true) {
    const auto found = mounts_.find(mount);
    // An unknown mount may be running without leases, and not have reached this server yet. Give it
    // a full term from the server's start.
    const absl::Time expiry = found == mounts_.end() ? opened_ + kTerm : found->second.expiry;
    if (expiry > latest_expiry) return false;
    if (expiry <= clock_() && (found == mounts_.end() || found->second.committing.empty())) {
      if (found != mounts_.end()) RETURN_IF_ERROR(Expire(mount, found->second, /*silent=*/true));
      RETURN_IF_ERROR(change());
      return true;
    }
    mutex_.Unlock();
    const absl::Status paused = deadline.Pause(Deadline::kPollInterval);
    mutex_.Lock();
    RETURN_IF_ERROR(paused);
  }
}

}  // namespace evenfs::server
