evenfs_library(node PUBLIC evenfs_common)
