# cmake -S . -B build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(phasetree_examples C CXX Fortran)
set(CMAKE_CXX_STANDARD 17)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(phasetree 0.1 REQUIRED)

add_executable(heat_c heat.c)
target_link_libraries(heat_c phasetree::static)

add_executable(heat_cpp heat.cpp)
target_link_libraries(heat_cpp phasetree::phasetree)

add_executable(heat_fortran heat.f90 plate.f90 ${phasetree_FORTRAN_SOURCE})
target_link_libraries(heat_fortran phasetree::phasetree)
