evenfs_library(placement PUBLIC absl::flat_hash_map)
