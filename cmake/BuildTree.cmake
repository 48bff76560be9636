# The build tree holds an importable gnuradio/risce: the kernels, and links to the sources.

set(RISCE_PACKAGE_DIR ${PROJECT_BINARY_DIR}/python/gnuradio/risce)
file(MAKE_DIRECTORY ${RISCE_PACKAGE_DIR})

set(source_dir ${PROJECT_SOURCE_DIR}/python/risce)
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${source_dir} ${source_dir}/*)
list(REMOVE_ITEM entries __pycache__)
# A command may be running from this tree, so a link that is right is never touched.
file(GLOB present RELATIVE ${RISCE_PACKAGE_DIR} ${RISCE_PACKAGE_DIR}/*)
foreach(entry ${present})
    set(link ${RISCE_PACKAGE_DIR}/${entry})
    if(IS_SYMLINK ${link})
        file(READ_SYMLINK ${link} target)
        if(NOT (target STREQUAL "${source_dir}/${entry}" AND EXISTS ${link}))
            file(REMOVE ${link})
        endif()
    endif()
endforeach()
foreach(entry ${entries})
    if(NOT IS_SYMLINK ${RISCE_PACKAGE_DIR}/${entry})
        file(CREATE_LINK ${source_dir}/${entry} ${RISCE_PACKAGE_DIR}/${entry} SYMBOLIC)
    endif()
endforeach()

# As the first part of the package gnuradio, this tree wins over an installed gr-risce.
configure_file(cmake/gnuradio.py.in python/gnuradio/__init__.py COPYONLY)

set(package_root_from_bin ../python)
configure_file(cmake/risce.in bin/risce @ONLY)
