evenfs_library(common
  PUBLIC evenfs_proto absl::btree absl::cleanup absl::flat_hash_map absl::flat_hash_set
    absl::random_random absl::statusor absl::strings absl::synchronization spdlog::spdlog
    Threads::Threads
  PRIVATE PkgConfig::grpc++ PkgConfig::libcrypto PkgConfig::libisal PkgConfig::libzstd
    ${JERASURE_LIBRARY})
target_include_directories(evenfs_common SYSTEM PRIVATE ${JERASURE_INCLUDE_DIR})
target_compile_definitions(evenfs_common PRIVATE EVENFS_VERSION="${PROJECT_VERSION}")
