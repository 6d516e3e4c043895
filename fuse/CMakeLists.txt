evenfs_library(fuse PUBLIC evenfs_common PRIVATE PkgConfig::fuse3)
target_compile_definitions(evenfs_fuse PRIVATE FUSE_USE_VERSION=312)
file(GLOB_RECURSE client_sources CONFIGURE_DEPENDS ../client/*.cc)
target_sources(evenfs_fuse PRIVATE ${client_sources})
