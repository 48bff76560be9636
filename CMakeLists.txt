cmake_minimum_required(VERSION 3.18)
project(gr-risce VERSION 0.1.0 LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
option(RISCE_WERROR "Treat compiler warnings as errors" OFF)

find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.10 CONFIG REQUIRED)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)

# The build tree holds an importable gnuradio/risce: the kernels, and links to the sources.
set(RISCE_PACKAGE_DIR ${PROJECT_BINARY_DIR}/python/gnuradio/risce)
file(MAKE_DIRECTORY ${RISCE_PACKAGE_DIR})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}/python/risce python/risce/*)
list(REMOVE_ITEM entries __pycache__)
file(GLOB stale_links ${RISCE_PACKAGE_DIR}/*)
foreach(link ${stale_links})
    if(NOT EXISTS ${link})
        file(REMOVE ${link})
    endif()
endforeach()
foreach(entry ${entries})
    file(CREATE_LINK ${PROJECT_SOURCE_DIR}/python/risce/${entry} ${RISCE_PACKAGE_DIR}/${entry} SYMBOLIC)
endforeach()

# As the first part of the package gnuradio, this tree wins over an installed gr-risce.
file(WRITE ${PROJECT_BINARY_DIR}/python/gnuradio/__init__.py
     "from pkgutil import extend_path\n\n__path__ = extend_path(__path__, __name__)\n")
configure_file(cmake/risce.in bin/risce @ONLY)

add_subdirectory(lib)
