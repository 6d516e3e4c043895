evenfs_library(server PUBLIC evenfs_common evenfs_placement PRIVATE PkgConfig::rocksdb)
evenfs_precompile(evenfs_server)
