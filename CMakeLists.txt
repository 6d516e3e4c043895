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
foreach(module fuse3 grpc++ jemalloc libarchive libcrypto libisal libzstd protobuf rocksdb)
  pkg_check_modules(${module} REQUIRED IMPORTED_TARGET ${module})
endforeach()
find_library(JERASURE_LIBRARY Jerasure REQUIRED)
find_path(JERASURE_INCLUDE_DIR galois.h PATH_SUFFIXES jerasure REQUIRED)

include_directories(${PROJECT_SOURCE_DIR})
include_directories(SYSTEM ${PROJECT_BINARY_DIR})
if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  # Debian's abseil and gRPC were built by GCC 12, whose mangling Clang left with version 18.
  add_compile_options(-fclang-abi-compat=17)
  set(evenfs_warnings -Wall -Wextra -Wshadow -Wconversion -Wthread-safety -Wno-sign-conversion
    -Wno-missing-field-initializers -Werror)
endif()

# Compiling is mostly reading library headers, so the files of one folder are compiled together.
# Names in their unnamed namespaces must therefore differ.
function(evenfs_unite target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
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
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  add_library(evenfs_${name} STATIC ${sources})
  target_link_libraries(evenfs_${name} ${ARGN})
  target_compile_options(evenfs_${name} PRIVATE ${evenfs_warnings})
  evenfs_unite(evenfs_${name})
endfunction()

foreach(folder proto placement common node server fuse tools)
  add_subdirectory(${folder})
endforeach()
if(EVENFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
