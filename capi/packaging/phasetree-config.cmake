# find_package(phasetree) gives:
#   phasetree::phasetree      the shared library and the C and C++ headers
#   phasetree::static         the same with the static library
#   phasetree_FORTRAN_SOURCE  the Fortran module's source, to add to one target of your own

# Paths are relative to this file, so the prefix may be moved.
get_filename_component(_phasetree_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
set(phasetree_FORTRAN_SOURCE "${_phasetree_prefix}/include/phasetree.f90")

if(NOT TARGET phasetree::phasetree)
  add_library(phasetree::phasetree SHARED IMPORTED)
  set_target_properties(phasetree::phasetree PROPERTIES
    IMPORTED_LOCATION "${_phasetree_prefix}/lib/libphasetree.so.@VERSION@"
    IMPORTED_SONAME libphasetree.so.0
    INTERFACE_INCLUDE_DIRECTORIES "${_phasetree_prefix}/include")

  add_library(phasetree::static STATIC IMPORTED)
  set_target_properties(phasetree::static PROPERTIES
    IMPORTED_LOCATION "${_phasetree_prefix}/lib/libphasetree.a"
    INTERFACE_INCLUDE_DIRECTORIES "${_phasetree_prefix}/include"
    INTERFACE_LINK_LIBRARIES "pthread;dl;m;rt;util")
endif()
unset(_phasetree_prefix)
