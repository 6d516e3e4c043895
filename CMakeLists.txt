cmake_minimum_required(VERSION 3.25)
project(evenfs VERSION 0.2.0 LANGUAGES C CXX)

option(EVENFS_TESTS "Build the tests" OFF)
option(EVENFS_FUZZ "Build the fuzzer, and all with ASan and UBSan" OFF)
option(EVENFS_UNITY "Compile the files of each folder as one unit, with precompiled headers" ON)
option(EVENFS_RACES "Build with ThreadSanitizer" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(absl REQUIRED)
find_package(spdlog REQUIRED)
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)
foreach(module cpp-httplib fuse3 grpc++ jemalloc libarchive libcrypto libisal libsystemd libzstd
    prometheus-cpp-core protobuf rocksdb)
  pkg_check_modules(${module} REQUIRED IMPORTED_TARGET ${module})
endforeach()
find_library(JERASURE_LIBRARY Jerasure REQUIRED)
find_path(JERASURE_INCLUDE_DIR galois.h PATH_SUFFIXES jerasure REQUIRED)

include_directories(${PROJECT_SOURCE_DIR})
include_directories(SYSTEM ${PROJECT_BINARY_DIR})
if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  # Debian's abseil and gRPC were built by GCC 12, whose mangling Clang left with version 18.
  add_compile_options(-fclang-abi-compat=17)
  # ccache can reuse only a precompiled header that does not record the times of its files.
  add_compile_options("SHELL:-Xclang -fno-pch-timestamp")
  set(evenfs_warnings -Wall -Wextra -Wshadow -Wconversion -Wthread-safety -Wno-sign-conversion
    -Wno-missing-field-initializers -Werror)
endif()

if(EVENFS_FUZZ)
  set(sanitize -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all)
elseif(EVENFS_RACES)
  set(sanitize -fsanitize=thread)
endif()
if(sanitize)
  add_compile_options(${sanitize} -O1 -gline-tables-only)
  add_link_options(${sanitize})
endif()

set(evenfs_usual_headers <algorithm> <deque> <filesystem> <iostream> <map> <ranges> <set> <span>
  <thread> <absl/container/btree_map.h> <absl/container/flat_hash_map.h>
  <absl/container/flat_hash_set.h> <absl/status/statusor.h> <absl/synchronization/mutex.h>
  <spdlog/spdlog.h> <proto/admin.pb.h> <proto/mount.pb.h> <proto/node.pb.h>)

# Compiling is mostly reading library headers. So the usual ones are precompiled, and the files of
# one folder are compiled together. Names in their unnamed namespaces must therefore differ.
function(evenfs_unite target)
  if(NOT EVENFS_UNITY)
    return()
  endif()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  if(NOT target STREQUAL evenfs_placement)
    target_precompile_headers(${target} PRIVATE ${evenfs_usual_headers})
  endif()
  get_target_property(sources ${target} SOURCES)
  foreach(source ${sources})
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(GET folder FILENAME group)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
  endforeach()
endfunction()

# The folder's sources become the static library evenfs_NAME, which links the remaining arguments.
function(evenfs_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
  list(FILTER sources EXCLUDE REGEX "/(main|allocator)\\.cc$")
  add_library(evenfs_${name} STATIC ${sources})
  target_link_libraries(evenfs_${name} ${ARGN})
  target_compile_options(evenfs_${name} PRIVATE ${evenfs_warnings})
  evenfs_unite(evenfs_${name})
endfunction()

foreach(folder proto placement common node server client backup fuse tools packaging)
  add_subdirectory(${folder})
endforeach()
if(EVENFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
elseif(EVENFS_FUZZ)
  add_subdirectory(tests/fuzz)
elseif(EVENFS_RACES)
  add_subdirectory(tests/races)
endif()
