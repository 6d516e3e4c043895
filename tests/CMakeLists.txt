find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# Tests wait for other processes, not for their own code.
add_compile_options(-O0)
# These are precompiled even without the unity build, which would otherwise take an hour.
set(test_headers ${evenfs_usual_headers} <gmock/gmock.h> <nlohmann/json.hpp>)

add_library(stepped_clock MODULE preload/stepped_clock.cc)

file(GLOB_RECURSE support_sources CONFIGURE_DEPENDS support/*.cc)
list(FILTER support_sources EXCLUDE REGEX "/main\\.cc$")
add_library(evenfs_test_support STATIC ${support_sources})
target_link_libraries(evenfs_test_support PUBLIC evenfs_tools GTest::gmock rapidcheck
  PRIVATE PkgConfig::fuse3)
target_compile_definitions(evenfs_test_support PRIVATE FUSE_USE_VERSION=312
  EVENFS_BINARY="$<TARGET_FILE:evenfs>" EVENFS_STEPPED_CLOCK="$<TARGET_FILE:stepped_clock>")
evenfs_unite(evenfs_test_support)
target_precompile_headers(evenfs_test_support PRIVATE ${test_headers})

# The sources of the folders after NAME become one test program.
function(evenfs_tests name)
  list(TRANSFORM ARGN APPEND "/*.cc" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${patterns})
  add_executable(${name}_tests ${sources} support/main.cc)
  target_link_libraries(${name}_tests PRIVATE evenfs_test_support)
  evenfs_unite(${name}_tests)
  target_precompile_headers(${name}_tests PRIVATE ${test_headers})
  add_dependencies(${name}_tests evenfs stepped_clock)
  gtest_discover_tests(${name}_tests NO_PRETTY_VALUES DISCOVERY_TIMEOUT 60
    PROPERTIES LABELS ${name} TIMEOUT 600)
endfunction()

evenfs_tests(unit common placement node server client backup tools)
target_link_libraries(unit_tests PRIVATE PkgConfig::rocksdb)
evenfs_tests(cluster cluster)

pkg_check_modules(libnfs REQUIRED IMPORTED_TARGET libnfs)
add_executable(nfs_client system/nfs_client.cc)
target_link_libraries(nfs_client PRIVATE PkgConfig::libnfs)

foreach(script cluster-guide off-site one-box package sharing)
  add_test(NAME ${script} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/system/${script} ${PROJECT_BINARY_DIR})
  set_tests_properties(${script} PROPERTIES LABELS system TIMEOUT 600)
endforeach()
# Another test could take the device number that it needs back.
set_tests_properties(sharing PROPERTIES RUN_SERIAL ON)
