# Nothing links to GNU Radio. It matters only in that the kernels must suit its Python.

find_program(GNURADIO_CONFIG_INFO gnuradio-config-info)
if(GNURADIO_CONFIG_INFO AND NOT DEFINED Python3_EXECUTABLE AND NOT SKBUILD)
    # The python3 first on PATH is often pyenv's or conda's, so try the one beside GNU Radio first.
    get_filename_component(gnuradio_bin ${GNURADIO_CONFIG_INFO} DIRECTORY)
    foreach(python ${gnuradio_bin}/python3 /usr/bin/python3)
        execute_process(COMMAND ${python} -c "import gnuradio.gr"
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(Python3_EXECUTABLE ${python} CACHE FILEPATH "The Python to build for")
            break()
        endif()
    endforeach()
endif()
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

# Sets `variable` to what a line of Python prints, given the remaining arguments.
function(risce_ask_python variable code)
    execute_process(COMMAND ${Python3_EXECUTABLE} -c "${code}" ${ARGN}
                    OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${variable} "${answer}" PARENT_SCOPE)
endfunction()

# A pybind11 in that Python comes first, as it is the one that suits its NumPy.
risce_ask_python(pybind11_in_python "import pybind11; print(pybind11.get_cmake_dir())")
find_package(pybind11 2.9 CONFIG REQUIRED HINTS ${pybind11_in_python})
risce_ask_python(numpy_major "import numpy; print(numpy.__version__.split('.')[0])")
if(numpy_major GREATER 1 AND pybind11_VERSION VERSION_LESS 2.12)
    message(FATAL_ERROR "pybind11 ${pybind11_VERSION} misreads NumPy 2's arrays: "
                        "install pybind11 2.12 or later, or install gr-risce with pip")
endif()

# pip brings Eigen's headers as the package cmeel-eigen.
risce_ask_python(eigen_from_pip "from importlib.metadata import distribution
print(distribution('cmeel-eigen').locate_file('cmeel.prefix'))")
find_package(Eigen3 REQUIRED NO_MODULE HINTS ${eigen_from_pip})
if(Eigen3_VERSION VERSION_LESS 3.4)
    message(FATAL_ERROR "Eigen ${Eigen3_VERSION} is too old: install 3.4 or later")
endif()

# FFTW is optional, as pip cannot bring it. Only shared libraries will do: a static one is seldom
# fit to go into a module.
add_library(risce_fft INTERFACE)
if(RISCE_FFTW)
    find_path(FFTW_INCLUDE_DIR fftw3.h)
    find_library(FFTW_LIBRARY libfftw3f${CMAKE_SHARED_LIBRARY_SUFFIX})
    find_library(FFTW_THREADS_LIBRARY libfftw3f_threads${CMAKE_SHARED_LIBRARY_SUFFIX})
endif()
if(RISCE_FFTW AND FFTW_INCLUDE_DIR AND FFTW_LIBRARY AND FFTW_THREADS_LIBRARY)
    target_compile_definitions(risce_fft INTERFACE EIGEN_FFTW_DEFAULT)
    target_include_directories(risce_fft SYSTEM INTERFACE ${FFTW_INCLUDE_DIR})
    target_link_libraries(risce_fft INTERFACE ${FFTW_THREADS_LIBRARY} ${FFTW_LIBRARY})
    message(STATUS "The synchronizer's FFT is FFTW's: ${FFTW_LIBRARY}")
else()
    message(STATUS "The synchronizer's FFT is Eigen's own, which is slower than FFTW's")
endif()
