install(TARGETS evenfs DESTINATION bin)
install(CODE [[
  set(pages "$ENV{DESTDIR}${CMAKE_INSTALL_PREFIX}/share/man/man1")
  file(MAKE_DIRECTORY "${pages}")
  execute_process(COMMAND "$<TARGET_FILE:evenfs>" man "${pages}" COMMAND_ERROR_IS_FATAL ANY)
]])
install(FILES mount.evenfs.8 DESTINATION share/man/man8)
install(FILES completion.bash DESTINATION share/bash-completion/completions RENAME evenfs)
install(FILES alerts.yml DESTINATION share/evenfs)
install(FILES ../README.md DESTINATION share/doc/evenfs)
install(DIRECTORY ../docs DESTINATION share/doc/evenfs)

# Debian 12 keeps these outside /usr. Under any prefix but /usr they go below it.
install(CODE [[
  string(SUBSTRING "${CMAKE_INSTALL_PREFIX}/" 1 -1 system)
  if(system STREQUAL usr/)
    set(system "")
  endif()
]])
install(PROGRAMS mount.evenfs umount.fuse.evenfs DESTINATION "/\${system}sbin")
# A remount goes by the type that the kernel shows.
install(PROGRAMS mount.evenfs DESTINATION "/\${system}sbin" RENAME mount.fuse.evenfs)
install(DIRECTORY systemd/ DESTINATION "/\${system}lib/systemd/system")
install(FILES sysusers.conf DESTINATION lib/sysusers.d RENAME evenfs.conf)
