evenfs_library(node PUBLIC evenfs_common)
evenfs_precompile(evenfs_node)
