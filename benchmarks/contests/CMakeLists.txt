# benchmarks/kernels.py builds and runs these. The options are those of lib/CMakeLists.txt.
cmake_minimum_required(VERSION 3.18)
project(contests LANGUAGES CXX)

set(CMAKE_BUILD_TYPE Release)
set(CMAKE_CXX_STANDARD 17)
set(RISCE_FFTW OFF)
set(lib ${PROJECT_SOURCE_DIR}/../../lib)
include(../../cmake/Dependencies.cmake)

include_directories(${lib})
link_libraries(Eigen3::Eigen)
add_compile_options(-Wall -Wextra -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
if(VARIANT STREQUAL avx2)
    add_compile_options(-mavx2 -mfma)
endif()

add_executable(product product.cc ${lib}/common/product.cc)
add_executable(cholesky cholesky.cc ${lib}/common/cholesky.cc ${lib}/common/product.cc
                        ${lib}/cpd/als.cc)
add_executable(lanes lanes.cc ${lib}/beamforming/flips.cc ${lib}/beamforming/lanes.cc
                     ${lib}/beamforming/link.cc)
set_target_properties(cholesky lanes PROPERTIES UNITY_BUILD ON)
