find_program(PROTOC protoc REQUIRED)
find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)

file(GLOB protos CONFIGURE_DEPENDS *.proto)
foreach(proto ${protos})
  cmake_path(GET proto STEM name)
  foreach(suffix pb.cc pb.h grpc.pb.cc grpc.pb.h)
    list(APPEND generated ${CMAKE_CURRENT_BINARY_DIR}/${name}.${suffix})
  endforeach()
endforeach()
add_custom_command(OUTPUT ${generated} DEPENDS ${protos}
  COMMAND ${PROTOC} -I ${PROJECT_SOURCE_DIR} --cpp_out ${PROJECT_BINARY_DIR}
    --grpc_out ${PROJECT_BINARY_DIR} --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN} ${protos})

add_library(evenfs_proto STATIC ${generated})
target_link_libraries(evenfs_proto PUBLIC PkgConfig::protobuf PkgConfig::grpc++)
