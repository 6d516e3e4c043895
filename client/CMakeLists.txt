evenfs_library(client PUBLIC evenfs_common)
