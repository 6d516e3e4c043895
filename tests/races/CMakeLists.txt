file(READ abseil_locks.cc source)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS abseil_locks.cc)
string(REGEX MATCHALL "_ZN[A-Za-z0-9_]+" wrapped "${source}")
list(TRANSFORM wrapped PREPEND "LINKER:--wrap=")

add_library(evenfs_abseil_locks OBJECT abseil_locks.cc)
target_link_options(evenfs_abseil_locks INTERFACE ${wrapped})
target_link_libraries(evenfs PRIVATE evenfs_abseil_locks)

add_executable(canary canary.cc)
target_link_libraries(canary PRIVATE evenfs_abseil_locks absl::synchronization)
