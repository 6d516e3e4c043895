evenfs_library(server PUBLIC evenfs_common evenfs_placement PRIVATE PkgConfig::grpc++ PkgConfig::rocksdb)
