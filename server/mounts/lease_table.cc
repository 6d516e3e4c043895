#include "server/mounts/lease_table.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "server/mounts/records.h"

namespace evenfs::server {
namespace {

using Leases = absl::flat_hash_map<LeaseUnit, bool>;

// The server waits longer than the mount trusts its leases, which allows for clocks that drift.
constexpr uint32_t kTrustedMs = 10'000;
constexpr absl::Duration kTerm = absl::Seconds(12);
constexpr size_t kChangeSlots = 1 << 16;

Leases ToLeases(const google::protobuf::RepeatedPtrField<pb::Lease>& listed) {
  Leases leases;
  for (const pb::Lease& lease : listed) {
    leases[LeaseUnit{lease.unit()}] |= lease.exclusive() || LeaseUnit{lease.unit()} == kWholeVolume;
  }
  return leases;
}

bool Covers(const Leases& held, const Leases& wanted) {
  return held.contains(kWholeVolume) || std::ranges::all_of(wanted, [&](const auto& lease) {
           const auto found = held.find(lease.first);
           return found != held.end() && (found->second || !lease.second);
         });
}

bool Clashes(const Leases& few, const Leases& many) {
  if (few.empty() || many.empty()) return false;
  return few.contains(kWholeVolume) || many.contains(kWholeVolume) ||
         std::ranges::any_of(few, [&](const auto& lease) {
           const auto found = many.find(lease.first);
           return found != many.end() && (found->second || lease.second);
         });
}

void AddLease(google::protobuf::RepeatedPtrField<pb::Lease>& list, LeaseUnit unit, bool exclusive,
              uint64_t changed_at = 0) {
  pb::Lease& lease = *list.Add();
  lease.set_unit(Raw(unit));
  lease.set_exclusive(exclusive);
  lease.set_changed_at(changed_at);
}

}  // namespace

LeaseTable::LeaseTable(Metadata& metadata, Doorbell& doorbell, Clock clock)
    : metadata_(metadata),
      doorbell_(doorbell),
      clock_(std::move(clock)),
      changed_at_(kChangeSlots, metadata.ledger().last_commit()) {}

absl::StatusOr<std::unique_ptr<LeaseTable>> LeaseTable::Open(Metadata& metadata, Doorbell& doorbell,
                                                             Clock clock) {
  std::unique_ptr<LeaseTable> table(new LeaseTable(metadata, doorbell, std::move(clock)));
  ASSIGN_OR_RETURN(const auto mounts, ReadMounts(*metadata.Snapshot()));
  const absl::MutexLock lock(&table->mutex_);
  for (const auto& [mount, record] : mounts) {
    if (!record.has_leases() && !record.lapse_open()) continue;
    Member& member = table->members_[mount];
    member.has_leases = record.has_leases();
    if (record.has_leases()) member.held[kWholeVolume] = true;
    if (record.lapse_open()) member.open_lapse = record.lapses();
    member.expiry = table->clock_() + kTerm;
  }
  return table;
}

absl::Status LeaseTable::Renew(const pb::RenewSessionRequest& request,
                               pb::RenewSessionResponse& response) {
  const std::string& mount = request.session().mount();
  const absl::MutexLock lock(&mutex_);
  Member& member = members_[mount];
  // A request that was given up on must not undo a later one.
  const std::pair this_request(request.session().id(), request.sequence());
  if (this_request.first == member.last_request.first && this_request <= member.last_request) {
    return absl::AbortedError("a later renewal has overtaken this one");
  }
  member.last_request = this_request;
  member.expiry = clock_() + kTerm;
  if (request.leaving()) {
    member.expiry = absl::InfinitePast();
    return Expire(mount, member);
  }

  const Leases held_before = member.held;
  const size_t wishes_before = member.wishes.size();
  RETURN_IF_ERROR(TakeClaims(request, member, response));
  TakeWishes(request, member);
  // They were made in ignorance of the lapse.
  if (response.lost()) member.wishes.clear();
  if (!member.wishes.empty()) RETURN_IF_ERROR(ExpireSilentMounts());
  RETURN_IF_ERROR(GrantWishes(mount, member, response));
  if (member.held != held_before || member.wishes.size() < wishes_before) RingWishers(member);
  ListRecalls(member, response);
  response.set_valid_ms(kTrustedMs);
  response.set_lapse(member.open_lapse);
  return absl::OkStatus();
}

absl::Status LeaseTable::TakeClaims(const pb::RenewSessionRequest& request, Member& member,
                                    pb::RenewSessionResponse& response) {
  Leases claimed = ToLeases(request.held());
  response.set_lost(!Covers(member.held, claimed));
  const std::string& mount = request.session().mount();
  if (response.lost() && member.open_lapse == 0) {
    ASSIGN_OR_RETURN(member.open_lapse, OpenLapse(metadata_, mount));
  } else if (!response.lost() && member.open_lapse != 0 &&
             request.recovered_lapse() == member.open_lapse) {
    RETURN_IF_ERROR(CloseLapse(metadata_, mount));
    member.open_lapse = 0;
  }
  member.held = response.lost() ? Leases() : std::move(claimed);
  return absl::OkStatus();
}

void LeaseTable::TakeWishes(const pb::RenewSessionRequest& request, Member& member) {
  std::map<uint64_t, Wish> known = std::exchange(member.wishes, {});
  for (const pb::RenewSessionRequest::Wish& listed : request.wishes()) {
    Wish& wish = member.wishes[listed.ticket()] = std::move(known[listed.ticket()]);
    Leases leases = ToLeases(listed.leases());
    if (wish.order == 0 || wish.leases != leases) wish = {++last_order_, std::move(leases)};
  }
}

absl::Status LeaseTable::Expire(const std::string& mount, Member& member) {
  if (member.has_leases) {
    RETURN_IF_ERROR(UpdateMount(metadata_, mount,
                                [](pb::MountRecord& record) { record.set_has_leases(false); }));
  }
  member.has_leases = false;
  member.held.clear();
  member.wishes.clear();
  RingWishers(member);
  return absl::OkStatus();
}

absl::Status LeaseTable::ExpireSilentMounts() {
  for (auto it = members_.begin(); it != members_.end();) {
    auto& [mount, member] = *it;
    const bool silent = member.expiry <= clock_() && member.committing.empty();
    if (silent && (member.has_leases || !member.wishes.empty())) {
      spdlog::warn("the leases of mount {} have expired", mount);
      RETURN_IF_ERROR(Expire(mount, member));
    }
    it = silent && member.open_lapse == 0 ? members_.erase(it) : std::next(it);
  }
  return absl::OkStatus();
}

bool LeaseTable::IsNext(const Member& wisher, const Wish& wish) const {
  for (const auto& [mount, other] : members_) {
    for (const auto& [ticket, earlier] : other.wishes) {
      if (&other != &wisher && earlier.order < wish.order && Clashes(wish.leases, earlier.leases)) {
        return false;
      }
    }
  }
  return true;
}

bool LeaseTable::IsFree(const Member& wisher, Wish& wish) {
  const auto clashes = [&](const Leases* leases) { return Clashes(wish.leases, *leases); };
  bool free = true;
  for (const auto& [mount, other] : members_) {
    if (&other == &wisher) continue;
    if (!clashes(&other.held) && std::ranges::none_of(other.committing, clashes)) continue;
    free = false;
    if (!wish.announced) doorbell_.Ring(mount);
  }
  wish.announced = true;
  return free;
}

absl::Status LeaseTable::GrantWishes(const std::string& mount, Member& member,
                                     pb::RenewSessionResponse& response) {
  const bool alone = std::ranges::all_of(members_, [&](const auto& entry) {
    const Member& other = entry.second;
    return &other == &member || (other.expiry <= clock_() && other.committing.empty());
  });
  for (auto it = member.wishes.begin(); it != member.wishes.end();) {
    auto& [ticket, wish] = *it++;
    if (!IsNext(member, wish) || !IsFree(member, wish)) continue;
    if (!member.has_leases) {
      RETURN_IF_ERROR(UpdateMount(metadata_, mount,
                                  [](pb::MountRecord& record) { record.set_has_leases(true); }));
      member.has_leases = true;
    }
    for (const auto& [unit, exclusive] : alone ? Leases{{kWholeVolume, true}} : wish.leases) {
      member.held[unit] |= exclusive;
      AddLease(*response.mutable_granted(), unit, exclusive,
               unit == kWholeVolume ? metadata_.ledger().last_commit()
                                    : changed_at_[Raw(unit) % kChangeSlots]);
    }
    response.add_granted_tickets(ticket);
    member.wishes.erase(uint64_t{ticket});
  }
  if (response.granted_tickets_size() > 0) RingWishers(member);
  return absl::OkStatus();
}

void LeaseTable::ListRecalls(const Member& member, pb::RenewSessionResponse& response) const {
  Leases wanted;
  for (const auto& [mount, other] : members_) {
    for (const auto& [ticket, wish] : other.wishes) {
      if (&other == &member || !IsNext(other, wish)) continue;
      for (const auto& [unit, exclusive] : wish.leases) wanted[unit] |= exclusive;
    }
  }
  if (wanted.empty()) return;
  for (const auto& [unit, exclusive] : member.held) {
    const auto found = wanted.find(unit);
    const bool all = unit == kWholeVolume || wanted.contains(kWholeVolume) ||
                     (found != wanted.end() && found->second);
    if (all || (exclusive && found != wanted.end()))
      AddLease(*response.mutable_recalled(), unit, all);
  }
}

void LeaseTable::RingWishers(const Member& except) {
  for (const auto& [mount, member] : members_) {
    if (&member != &except && !member.wishes.empty()) doorbell_.Ring(mount);
  }
}

absl::Status LeaseTable::Fence(const std::string& mount, const std::vector<LeaseUnit>& units,
                               const std::function<absl::Status(bool allowed)>& commit) {
  Leases needed;
  for (const LeaseUnit unit : units) needed[unit] = true;
  absl::ReleasableMutexLock checking(&mutex_);
  Member& member = members_[mount];
  // Until a mount has renewed, what it holds after a restart is a guess.
  const bool allowed = member.last_request.second > 0 && Covers(member.held, needed);
  if (allowed) member.committing.push_back(&needed);
  checking.Release();
  absl::Status status = commit(allowed);
  if (!allowed) return status;

  const absl::MutexLock lock(&mutex_);
  std::erase(member.committing, &needed);
  NoteChanged(needed);
  return status;
}

void LeaseTable::NoteChanged(const Leases& units) {
  const uint64_t last_commit = metadata_.ledger().last_commit();
  if (units.contains(kWholeVolume)) std::ranges::fill(changed_at_, last_commit);
  for (const auto& [unit, exclusive] : units) changed_at_[Raw(unit) % kChangeSlots] = last_commit;
}

absl::Status LeaseTable::Seize(LeaseUnit unit, const std::function<bool()>& cancelled,
                               const std::function<absl::Status()>& change) {
  // Mounts that have yielded wait for the slowest, and by default give up after a minute.
  const Deadline deadline(absl::Seconds(30), cancelled);
  const std::string name = RandomIdentity();
  const absl::MutexLock lock(&mutex_);
  Member& server = members_[name];
  server.expiry = absl::InfiniteFuture();
  Wish& wish = server.wishes[0] = {++last_order_, {{unit, true}}};
  absl::Status status = ExpireSilentMounts();
  while (status.ok() && !(IsNext(server, wish) && IsFree(server, wish))) {
    mutex_.Unlock();
    status = deadline.Pause(absl::Milliseconds(5));
    mutex_.Lock();
    status.Update(ExpireSilentMounts());
  }
  if (status.ok()) {
    server.held = std::move(wish.leases);
    server.wishes.clear();
    mutex_.Unlock();
    status = change();
    mutex_.Lock();
    NoteChanged(server.held);
  } else if (absl::IsDeadlineExceeded(status)) {
    status = absl::FailedPreconditionError(
        "a mount does not hand its lease over; 'evenfs status' shows whether it can commit");
  }
  RingWishers(server);
  members_.erase(name);
  return status;
}

}  // namespace evenfs::server
