# What `cmake --install` puts under the prefix, and pip into a wheel.

if(SKBUILD)
    set(python_dir .)
    set(data_dir ${SKBUILD_DATA_DIR}/share)
else()
    set(GR_PYTHON_DIR "" CACHE STRING "Where gnuradio/risce goes (default: found from the prefix)")
    set(python_dir ${GR_PYTHON_DIR})
    if(NOT python_dir)
        file(READ ${CMAKE_CURRENT_LIST_DIR}/python_dir.py code)
        risce_ask_python(python_dir "${code}" ${CMAKE_INSTALL_PREFIX})
    endif()
    set(data_dir share)

    get_filename_component(full_python_dir ${python_dir} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH package_root_from_bin ${CMAKE_INSTALL_PREFIX}/bin ${full_python_dir})
    configure_file(cmake/risce.in install/risce @ONLY)
    install(PROGRAMS ${PROJECT_BINARY_DIR}/install/risce DESTINATION bin)
    add_custom_target(uninstall ${CMAKE_COMMAND} -P ${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake)
    message(STATUS "gr-risce goes to ${full_python_dir}; once installed, run risce doctor")
endif()

install(DIRECTORY python/risce DESTINATION ${python_dir}/gnuradio
        FILES_MATCHING PATTERN *.py PATTERN py.typed PATTERN __pycache__ EXCLUDE)
install(TARGETS ${RISCE_KERNELS} LIBRARY DESTINATION ${python_dir}/gnuradio/risce)
install(DIRECTORY grc/ DESTINATION ${data_dir}/gnuradio/grc/blocks OPTIONAL
        FILES_MATCHING PATTERN *.yml)
install(DIRECTORY examples/ DESTINATION ${data_dir}/gnuradio/examples/risce OPTIONAL
        PATTERN __pycache__ EXCLUDE)
