// Debian's abseil was built without ThreadSanitizer, which therefore cannot see its locks. The
// linker sends each call of a symbol that is named here through a wrapper that tells it.

#include <sanitizer/tsan_interface.h>

#include <cstdint>

extern "C" void AnnotateIgnoreReadsBegin(const char* file, int line);
extern "C" void AnnotateIgnoreReadsEnd(const char* file, int line);

namespace {

// Any argument of those functions, or half of a time. Each is passed in a register.
using Word = void*;

Word HeldBy(Word releasable_lock) { return *static_cast<Word*>(releasable_lock); }
// Which HasBeenNotified reads.
Word FlagOf(Word notification) { return static_cast<char*>(notification) + sizeof(Word); }

intptr_t Tell(Word released, Word acquired, auto call) {
  if (released != nullptr) __tsan_release(released);
  // Inside, abseil evaluates the conditions of other threads.
  AnnotateIgnoreReadsBegin(__FILE__, __LINE__);
  const intptr_t result = call();
  AnnotateIgnoreReadsEnd(__FILE__, __LINE__);
  if (acquired != nullptr) __tsan_acquire(acquired);
  return result;
}

}  // namespace

#define WRAP(symbol, released, acquired)                                             \
  extern "C" intptr_t __real_##symbol(Word, Word, Word, Word);                       \
  extern "C" intptr_t __wrap_##symbol(Word self, Word a, Word b, Word c) {           \
    return Tell(released, acquired, [&] { return __real_##symbol(self, a, b, c); }); \
  }

WRAP(_ZN4absl7debian35Mutex4LockEv, nullptr, self)
WRAP(_ZN4absl7debian35Mutex6UnlockEv, self, nullptr)
WRAP(_ZN4absl7debian35Mutex10ReaderLockEv, nullptr, self)
WRAP(_ZN4absl7debian35Mutex12ReaderUnlockEv, self, nullptr)
WRAP(_ZN4absl7debian35Mutex5AwaitERKNS0_9ConditionE, self, self)
WRAP(_ZN4absl7debian35Mutex16AwaitWithTimeoutERKNS0_9ConditionENS0_8DurationE, self, self)
WRAP(_ZN4absl7debian35Mutex17AwaitWithDeadlineERKNS0_9ConditionENS0_4TimeE, self, self)
WRAP(_ZN4absl7debian319ReleasableMutexLock7ReleaseEv, HeldBy(self), nullptr)
WRAP(_ZN4absl7debian37CondVar4WaitEPNS0_5MutexE, a, a)
WRAP(_ZN4absl7debian37CondVar15WaitWithTimeoutEPNS0_5MutexENS0_8DurationE, a, a)
WRAP(_ZN4absl7debian37CondVar16WaitWithDeadlineEPNS0_5MutexENS0_4TimeE, a, a)
WRAP(_ZN4absl7debian312Notification6NotifyEv, FlagOf(self), nullptr)
WRAP(_ZNK4absl7debian312Notification30WaitForNotificationWithTimeoutENS0_8DurationE, nullptr,
     FlagOf(self))
WRAP(_ZNK4absl7debian312Notification31WaitForNotificationWithDeadlineENS0_4TimeE, nullptr,
     FlagOf(self))

// The same goes for the other libraries: what they do to memory is theirs to order.
extern "C" const char* __tsan_default_options() { return "ignore_noninstrumented_modules=1"; }
// It is immutable, and gRPC frees it by a count of its own.
extern "C" const char* __tsan_default_suppressions() { return "race:~PinVerifier"; }
