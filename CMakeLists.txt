cmake_minimum_required(VERSION 3.18)
project(gr-risce VERSION 0.1.0 LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
option(CMAKE_UNITY_BUILD "Compile lib/ in three large units, which is faster" ON)
option(RISCE_AVX2 "On x86-64, also build the kernels for AVX2, to be chosen at run time" ON)
option(RISCE_BASELINE "Beside those for AVX2, build the kernels that run on any processor" ON)
option(RISCE_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
option(RISCE_WERROR "Treat compiler warnings as errors" OFF)

include(cmake/Dependencies.cmake)
include(cmake/BuildTree.cmake)
add_subdirectory(lib)
include(cmake/Install.cmake)

enable_testing()
include(cmake/Tests.cmake)
