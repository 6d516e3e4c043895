evenfs_library(server PUBLIC evenfs_common evenfs_placement PRIVATE PkgConfig::rocksdb)
