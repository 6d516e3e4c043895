evenfs_library(tools
  PUBLIC evenfs_backup evenfs_fuse evenfs_node evenfs_server CLI11::CLI11 nlohmann_json::nlohmann_json
  PRIVATE PkgConfig::cpp-httplib PkgConfig::libarchive PkgConfig::libsystemd
  PkgConfig::prometheus-cpp-core)

add_executable(evenfs main.cc)
target_link_libraries(evenfs PRIVATE evenfs_tools)
if(NOT sanitize)
  target_sources(evenfs PRIVATE allocator.cc)
  # Nothing calls jemalloc by name, so the linker must be told to keep it.
  target_link_libraries(evenfs PRIVATE -Wl,--no-as-needed PkgConfig::jemalloc -Wl,--as-needed)
endif()
set_target_properties(evenfs PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
