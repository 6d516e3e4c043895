// What is stored about tokens, and the rules for changing it. None of it is a token's secret.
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
// By id or name. The last admin token stays.
absl::StatusOr<pb::TokenRecord> RemoveToken(Transaction& transaction, const std::string& which);

// Fails unless it is one of the volume's admin tokens.
absl::StatusOr<Key> RecoverMasterKey(const Reader& reader, const Token& token);

}  // namespace evenfs::server
