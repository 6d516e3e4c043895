evenfs_library(backup PUBLIC evenfs_client)
