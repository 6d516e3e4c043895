evenfs_library(fuse PUBLIC evenfs_client PRIVATE PkgConfig::fuse3)
target_compile_definitions(evenfs_fuse PRIVATE FUSE_USE_VERSION=312)
