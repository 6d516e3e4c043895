cmake_minimum_required(VERSION 3.25)
project(evenfs VERSION 0.1.0 LANGUAGES C CXX)

option(EVENFS_TESTS "Build the tests" OFF)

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
foreach(module fuse3 grpc++ jemalloc libcrypto libisal libzstd protobuf rocksdb)
  pkg_check_modules(${module} REQUIRED IMPORTED_TARGET ${module})
endforeach()
find_library(JERASURE_LIBRARY Jerasure REQUIRED)
find_path(JERASURE_INCLUDE_DIR galois.h PATH_SUFFIXES jerasure REQUIRED)

include_directories(${PROJECT_SOURCE_DIR})
include_directories(SYSTEM ${PROJECT_BINARY_DIR})
if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  # Debian's abseil and gRPC were built by GCC 12, whose mangling Clang left with version 18. ccache
  # needs precompiled headers without a timestamp.
  add_compile_options(-fclang-abi-compat=17 "SHELL:-Xclang -fno-pch-timestamp")
  set(evenfs_warnings -Wall -Wextra -Wshadow -Wconversion -Wthread-safety -Wno-sign-conversion
    -Wno-missing-field-initializers -Werror)
endif()

# The folder's sources become the static library evenfs_NAME, which links the remaining arguments.
function(evenfs_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  add_library(evenfs_${name} STATIC ${sources})
  target_link_libraries(evenfs_${name} ${ARGN})
  target_compile_options(evenfs_${name} PRIVATE ${evenfs_warnings})
endfunction()

# Parses the headers that nearly every file needs once for each target.
function(evenfs_precompile target)
  target_precompile_headers(${target} PRIVATE <filesystem> <functional> <future> <span> <thread>
    <absl/container/btree_map.h> <absl/container/flat_hash_map.h> <absl/status/statusor.h>
    <absl/synchronization/mutex.h> <spdlog/spdlog.h>
    <google/protobuf/message.h> <google/protobuf/map_field_inl.h> ${ARGN})
endfunction()

foreach(folder proto placement common node server fuse tools)
  add_subdirectory(${folder})
endforeach()
if(EVENFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
