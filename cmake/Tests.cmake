# One test for each folder of tests/, run on the build tree. Those of tests/install/ would build
# the project again, so they are left to scripts/test.

set(RISCE_TEST_PYTHON ${Python3_EXECUTABLE} CACHE FILEPATH "A Python that has pytest, for ctest")
set(environment PYTHONPATH=${PROJECT_BINARY_DIR}/python:$ENV{PYTHONPATH}
                GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc OPENBLAS_NUM_THREADS=1)

file(GLOB files RELATIVE ${PROJECT_SOURCE_DIR}/tests tests/test_*.py tests/*/test_*.py)
list(TRANSFORM files REPLACE "/.*" "" OUTPUT_VARIABLE groups)
list(REMOVE_DUPLICATES groups)
list(REMOVE_ITEM groups install)
foreach(group ${groups})
    get_filename_component(name ${group} NAME_WE)
    add_test(NAME ${name}
             COMMAND ${RISCE_TEST_PYTHON} -m pytest -q -p no:cacheprovider tests/${group}
             WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "${environment}")
endforeach()
