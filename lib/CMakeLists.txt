file(GLOB kernel_sources CONFIGURE_DEPENDS *.cc */*.cc)
# Eigen's templates take most of the time, and a family's files share them. So each folder is
# compiled as one file, and even the names private to a file must differ within a folder.
foreach(source ${kernel_sources})
    get_filename_component(folder ${source} DIRECTORY)
    get_filename_component(family ${folder} NAME)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${family})
endforeach()

# Each instruction set gets a module of its own, and python/risce/kernels.py picks one at run time.
# Two builds of Eigen's templates in one binary would be merged by the linker.
function(risce_add_kernels name)
    Python3_add_library(${name} MODULE WITH_SOABI ${kernel_sources})
    target_link_libraries(${name} PRIVATE pybind11::headers Eigen3::Eigen)
    target_include_directories(${name} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
    target_compile_features(${name} PRIVATE cxx_std_17)
    target_compile_definitions(${name} PRIVATE RISCE_MODULE=${name} EIGEN_DONT_PARALLELIZE)
    target_compile_options(
        ${name} PRIVATE -Wall -Wextra -Wpedantic -fno-math-errno
        $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> $<$<BOOL:${RISCE_WERROR}>:-Werror> ${ARGN})
    if(RISCE_SANITIZE)
        set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
        target_compile_options(${name} PRIVATE ${sanitizers})
        target_link_options(${name} PRIVATE ${sanitizers})
    endif()
    set_target_properties(
        ${name} PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON
                           LIBRARY_OUTPUT_DIRECTORY ${RISCE_PACKAGE_DIR} UNITY_BUILD_MODE GROUP)
    set(RISCE_KERNELS ${RISCE_KERNELS} ${name} PARENT_SCOPE)
endfunction()

risce_add_kernels(_kernels_baseline)
if(RISCE_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    risce_add_kernels(_kernels_avx2 -mavx2 -mfma)
endif()
set(RISCE_KERNELS ${RISCE_KERNELS} PARENT_SCOPE)
