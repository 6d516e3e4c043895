find_program(PROTOC protoc REQUIRED)

file(GLOB protos CONFIGURE_DEPENDS *.proto)
foreach(proto ${protos})
  cmake_path(GET proto STEM name)
  foreach(suffix pb.cc pb.h)
    list(APPEND generated ${CMAKE_CURRENT_BINARY_DIR}/${name}.${suffix})
  endforeach()
endforeach()
add_custom_command(OUTPUT ${generated} DEPENDS ${protos}
  COMMAND ${PROTOC} -I ${PROJECT_SOURCE_DIR} --cpp_out ${PROJECT_BINARY_DIR} ${protos})

add_library(evenfs_proto STATIC ${generated})
target_link_libraries(evenfs_proto PUBLIC PkgConfig::protobuf)
