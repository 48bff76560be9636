file(GLOB kernel_sources CONFIGURE_DEPENDS *.cc */*.cc)
# Most of a build goes on the templates of Eigen and pybind11, which every unit pays for again. So
# there are three units of about equal cost, and only one of them sees pybind11. All of a folder's
# code is in that folder's namespace, where even the names private to a file must differ.
foreach(source ${kernel_sources})
    if(source MATCHES "/(bind[^/]*|module)\\.cc$")
        set(unit bindings)
    elseif(source MATCHES "/likelihood/[^/]*$")
        set(unit likelihood)
    else()
        set(unit others)
    endif()
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${unit})
endforeach()

# Where there is memory to spare, GCC need not stop to collect its garbage.
cmake_host_system_information(RESULT memory_mib QUERY TOTAL_PHYSICAL_MEMORY)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND memory_mib GREATER 7000)
    add_compile_options(--param=ggc-min-heapsize=1500000)
endif()

# Each instruction set gets a module of its own, and python/risce/kernels.py picks one at run time.
# Two builds of Eigen's templates in one binary would be merged by the linker.
function(risce_add_kernels name)
    Python3_add_library(${name} MODULE WITH_SOABI ${kernel_sources})
    target_link_libraries(${name} PRIVATE pybind11::headers Eigen3::Eigen risce_fft)
    target_include_directories(${name} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
    target_compile_features(${name} PRIVATE cxx_std_17)
    target_compile_definitions(${name} PRIVATE RISCE_MODULE=${name} EIGEN_DONT_PARALLELIZE)
    target_compile_options(
        ${name} PRIVATE -Wall -Wextra -Wpedantic -fno-math-errno
        $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> $<$<BOOL:${RISCE_WERROR}>:-Werror> ${ARGN})
    if(RISCE_SANITIZE)
        set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
        # The checks on pointers take a third of the build, and a fault or ASan shows the same.
        target_compile_options(
            ${name} PRIVATE ${sanitizers} -fno-sanitize=null,alignment,vptr,object-size,pointer-overflow
            $<$<CXX_COMPILER_ID:GNU>:--param=asan-instrumentation-with-call-threshold=0>)
        target_link_options(${name} PRIVATE ${sanitizers})
    endif()
    set_target_properties(
        ${name} PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON
                           LIBRARY_OUTPUT_DIRECTORY ${RISCE_PACKAGE_DIR} UNITY_BUILD_MODE GROUP
                           INSTALL_RPATH_USE_LINK_PATH ON)
    set(RISCE_KERNELS ${RISCE_KERNELS} ${name} PARENT_SCOPE)
endfunction()

if(RISCE_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    risce_add_kernels(_kernels_avx2 -mavx2 -mfma)
endif()
if(RISCE_BASELINE OR NOT RISCE_KERNELS)
    risce_add_kernels(_kernels_baseline)
endif()
set(RISCE_KERNELS ${RISCE_KERNELS} PARENT_SCOPE)
