#pragma once

namespace evenfs {

// Has an allocation that fails wait for memory, where it would end the process or pass for damage.
// That covers operator new, gRPC and OpenSSL. After a minute without any memory, the process ends
// all the same. It must be called before OpenSSL is used.
void WaitWhenOutOfMemory();

}  // namespace evenfs
