// Reads and changes the stored records of tokens. No record holds a token's secret.
#pragma once

#include "common/crypto/token.h"
#include "proto/admin.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

absl::StatusOr<std::vector<pb::TokenRecord>> ReadTokens(const Reader& reader);
pb::TokenStatus DescribeToken(const Reader& reader, const pb::TokenRecord& token);

absl::StatusOr<pb::TokenRecord> AddToken(Transaction& transaction,
                                         const pb::CreateTokenRequest& request,
                                         const Key& master_key);
// `which` is a token's id or name. Refuses to remove the last admin token.
absl::StatusOr<pb::TokenRecord> RemoveToken(Transaction& transaction, const std::string& which);

// Decrypts the master key with `token`, which must be one of the volume's admin tokens.
absl::StatusOr<Key> RecoverMasterKey(const Reader& reader, const Token& token);

}  // namespace evenfs::server
