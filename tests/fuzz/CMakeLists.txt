file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_executable(fuzzer ${sources} ../support/archives.cc ../support/forgetful_disk.cc
  ../support/random.cc ../../server/store/schema/chunk_block.cc)
target_link_libraries(fuzzer PRIVATE evenfs_client evenfs_node -fsanitize=fuzzer)
set_target_properties(fuzzer PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
evenfs_unite(fuzzer)
